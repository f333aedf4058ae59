/* Drives the firmware's core from standard input, on the host and on RISC-V alike.
 *
 * A request is a letter, a 32-bit length and that many bytes. Its answer is a length and whatever
 * the core sent meanwhile.
 */
#include <string.h>

#include "leadwire.h"

#ifdef __riscv /* there is no operating system's library, so call Linux directly */
static long call(long number, long first, const void *second, size_t third)
{
    register long a0 __asm__("a0") = first, a7 __asm__("a7") = number;
    register const void *a1 __asm__("a1") = second;
    register size_t a2 __asm__("a2") = third;
    __asm__ volatile("ecall" : "+r"(a0) : "r"(a1), "r"(a2), "r"(a7) : "memory");
    return a0;
}
#define read(file, bytes, count) call(63, file, bytes, count)
#define write(file, bytes, count) call(64, file, bytes, count)
#else
#include <unistd.h>
#endif

static lw_board board;
static uint8_t sent[1 << 20];
static uint32_t sent_count;
static union {
    uint8_t bytes[1 << 20];
    struct {
        uint32_t baud, rate_hz, boot, counts_per_mv, text, swapped_pairs;
    } start;
    struct {
        uint64_t position, leads_off;
        uint16_t values[1 << 18];
    } convert;
} request;

static void keep(const uint8_t *bytes, size_t count)
{
    memcpy(sent + sent_count, bytes, count);
    sent_count += (uint32_t)count;
}

static bool move(bool out, void *bytes, size_t count)
{
    for (uint8_t *at = bytes; count > 0;) {
        const long done = out ? write(1, at, count) : read(0, at, count);
        if (done <= 0)
            return false;
        at += done;
        count -= (size_t)done;
    }
    return true;
}

int main(void)
{
    uint8_t letter;
    uint32_t size;
    while (move(false, &letter, 1) && move(false, &size, 4) && move(false, &request, size)) {
        const lw_config config = {keep,
                                  request.start.baud,
                                  request.start.rate_hz,
                                  (uint16_t)request.start.boot,
                                  (uint16_t)request.start.counts_per_mv,
                                  request.start.text,
                                  request.start.swapped_pairs};
        sent_count = 0;
        if (letter == 's')
            lw_start(&board, &config);
        else if (letter == 'c')
            lw_convert(&board, request.convert.position, request.convert.values, (size - 16) / 2,
                       request.convert.leads_off);
        else if (letter == 'r')
            lw_receive(&board, request.bytes, size);
        else if (letter == 'i')
            lw_identify(&board, request.bytes);
        else
            lw_symptom(&board);
        move(true, &sent_count, 4);
        move(true, sent, sent_count);
    }
    return 0;
}

#ifdef __riscv
void _start(void)
{
    call(93, main(), 0, 0);
}
#endif
