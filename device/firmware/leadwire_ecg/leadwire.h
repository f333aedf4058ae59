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

#ifdef __cplusplus
extern "C" {
#endif

/* Every rate is averaged down from LW_CONVERSION_HZ. The ring holds a frame, and half a sample on
 * either side of it, with room to spare. */
#ifdef ARDUINO
#define LW_CONVERSION_HZ 1000 /* an Uno keeps up with this */
#define LW_RING 64
#else
#define LW_CONVERSION_HZ 20000 /* the slowest that the original ESP32 converts by DMA */
#define LW_RING 1024
#endif
#define LW_MIN_RATE_HZ 125
#define LW_FRAMES_PER_S 50
#define LW_FRAME_CONVERSIONS (LW_CONVERSION_HZ / LW_FRAMES_PER_S)
#define LW_LINE_BYTES 6 /* four digits, CR and LF */
#define LW_ID_BYTES 6
#define LW_TCP_PORT 3333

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
    uint8_t symptom_frames; /* that are still to carry the flag */
    bool identified;
    uint8_t id[LW_ID_BYTES];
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

/* State the board's identity, now and every second. Call it again for each new connection. */
void lw_identify(lw_board *board, const uint8_t id[LW_ID_BYTES]);

/* The wearer has pressed the button. */
void lw_symptom(lw_board *board);

#ifdef __cplusplus
}
#endif

#endif
