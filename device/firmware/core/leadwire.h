/* The portable core of the firmware: conversions and typed commands in, serial bytes out.
 *
 * It knows no chip, clock or allocator, so the tests run it on the host. Call it from one task.
 * docs/serial-protocol.md specifies what it sends.
 */
#ifndef LEADWIRE_H
#define LEADWIRE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The slowest that the original ESP32 converts by DMA. Every rate is averaged down from it. */
#define LW_CONVERSION_HZ 20000
#define LW_MIN_RATE_HZ 125
#define LW_FRAMES_PER_S 50
#define LW_FRAME_CONVERSIONS (LW_CONVERSION_HZ / LW_FRAMES_PER_S)
#define LW_RING 1024 /* a frame, and half a sample on either side of it, with room to spare */
#define LW_LINE_BYTES 6 /* four digits, CR and LF */

typedef struct {
    void (*write)(const uint8_t *bytes, size_t count);
    uint32_t baud;
    uint32_t rate_hz;       /* until the host asks for another */
    uint16_t boot;          /* random, so that the host can tell a reset from a gap */
    uint16_t counts_per_mv; /* 0 if unknown */
    bool text;              /* start in text mode */
    bool swapped_pairs;     /* the original ESP32 delivers each two conversions backwards */
} lw_config;

typedef struct {
    lw_config config; /* its rate and mode follow the commands */
    uint64_t position;    /* conversions since the start, lost ones included */
    uint64_t intact_from; /* the ring holds no hole from here on */
    uint32_t sequence;    /* of the next frame */
    uint16_t overflows;
    uint16_t ring[LW_RING];
    char typed[16];
    size_t typed_count;
    uint8_t out[LW_FRAME_CONVERSIONS * LW_LINE_BYTES];
} lw_board;

void lw_start(lw_board *board, const lw_config *config);

/* Take conversions, of which the first was the `position`th. A position that skips ahead is an
 * overflow. With `swapped_pairs`, `count` must be even. */
void lw_convert(lw_board *board, uint64_t position, const uint16_t *values, size_t count,
                bool leads_off);

/* Take bytes from the host. */
void lw_receive(lw_board *board, const uint8_t *bytes, size_t count);

#endif
