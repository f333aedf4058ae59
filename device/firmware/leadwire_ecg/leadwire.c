#include "leadwire.h"

#include <string.h>

enum { HEADER_BYTES = 18, CRC_BYTES = 4, VERSION = 1, IDENTITY = 'I' };
enum { LEADS_OFF = 0x01, CLIPPED = 0x02, SYMPTOM = 0x04 };
enum { FULL_SCALE = 4095, MOST_DIGITS = 9, SYMPTOM_FRAMES = 10 }; /* so one lost frame hides none */
#define SAMPLE_MARK 0x8000u /* too large for an enum where an int has 16 bits */
#define RING_LEADS_OFF 0x8000u

/* Half the span of one sample at the lowest rate: how far a frame reaches into the next. */
#define OVERHANG (LW_CONVERSION_HZ / LW_MIN_RATE_HZ / 2)

/* The highest rate that fits in nine tenths of the link, at ten bits a byte. */
static uint32_t top_rate_hz(uint32_t baud, bool text)
{
    const uint32_t bytes = baud * 9 / 100, framing = LW_FRAMES_PER_S * (HEADER_BYTES + CRC_BYTES);
    const uint32_t top = text ? bytes / LW_LINE_BYTES : bytes > framing ? (bytes - framing) / 2 : 0;
    return top < LW_CONVERSION_HZ ? top : LW_CONVERSION_HZ;
}

static uint32_t present_rate_hz(const lw_config *config)
{
    const uint32_t top = top_rate_hz(config->baud, config->text);
    const uint32_t rate = config->rate_hz < top ? config->rate_hz : top;
    return rate > LW_MIN_RATE_HZ ? rate : LW_MIN_RATE_HZ;
}

static uint64_t first_sample(uint64_t sequence, uint32_t rate_hz)
{
    return (sequence * rate_hz + LW_FRAMES_PER_S - 1) / LW_FRAMES_PER_S;
}

/* A sample is the mean of the conversions around its own time, so no rate delays the signal. */
static uint64_t first_conversion(uint64_t sample, uint32_t rate_hz)
{
    if (sample == 0)
        return 0;
    return ((2 * sample - 1) * LW_CONVERSION_HZ + 2 * rate_hz - 1) / (2 * rate_hz);
}

static uint16_t average(const lw_board *board, uint64_t sample, uint32_t rate_hz, uint8_t *flags)
{
    const uint64_t from = first_conversion(sample, rate_hz);
    const uint32_t count = (uint32_t)(first_conversion(sample + 1, rate_hz) - from);
    uint32_t sum = 0;
    for (uint64_t at = from; at < from + count; at++) {
        const uint16_t entry = board->ring[at % LW_RING], value = entry & FULL_SCALE;
        if (entry & RING_LEADS_OFF)
            *flags |= LEADS_OFF;
        if (value == 0 || value == FULL_SCALE)
            *flags |= CLIPPED;
        sum += value;
    }
    return (uint16_t)((sum + count / 2) / count);
}

static uint32_t checksum(const uint8_t *bytes, size_t count) /* the CRC-32 of zlib */
{
    uint32_t crc = 0xFFFFFFFF;
    while (count--) {
        crc ^= *bytes++;
        for (int bit = 0; bit < 8; bit++)
            crc = (crc >> 1) ^ (crc & 1 ? 0xEDB88320 : 0);
    }
    return ~crc;
}

static uint8_t *put(uint8_t *at, uint32_t value, int bytes)
{
    for (; bytes > 0; bytes--, value >>= 8)
        *at++ = (uint8_t)value;
    return at;
}

static uint8_t *put_text(uint8_t *at, const char *text)
{
    while (*text)
        *at++ = (uint8_t)*text++;
    return at;
}

static uint8_t *put_decimal(uint8_t *at, unsigned value)
{
    if (value >= 10)
        at = put_decimal(at, value / 10);
    return put(at, '0' + value % 10, 1);
}

static void send_checked(lw_board *board, size_t size)
{
    put(board->out + size, checksum(board->out, size), CRC_BYTES);
    board->config.write(board->out, size + CRC_BYTES);
}

static void send_frame(lw_board *board, uint64_t first, uint64_t end, uint32_t rate_hz)
{
    uint8_t flags = board->symptom_frames ? SYMPTOM : 0, *at = board->out + HEADER_BYTES;
    if (board->symptom_frames)
        board->symptom_frames--;
    for (uint64_t sample = first; sample < end; sample++)
        at = put(at, average(board, sample, rate_hz, &flags) | SAMPLE_MARK, 2);
    const size_t size = (size_t)(at - board->out);

    at = put_text(board->out, "\xA5\xC3");
    at = put(at, VERSION, 1);
    at = put(at, flags, 1);
    at = put(at, board->sequence, 4);
    at = put(at, rate_hz, 2);
    at = put(at, top_rate_hz(board->config.baud, false), 2);
    at = put(at, board->config.boot, 2);
    at = put(at, board->overflows, 2);
    put(at, board->config.counts_per_mv, 2);
    send_checked(board, size);
}

static void send_identity(lw_board *board)
{
    if (!board->identified || board->config.text)
        return;
    uint8_t *at = put(put(put_text(board->out, "\xA5\xC3"), IDENTITY, 1), board->config.boot, 2);
    memcpy(at, board->id, LW_ID_BYTES);
    send_checked(board, (size_t)(at - board->out) + LW_ID_BYTES);
}

/* Text has no sequence numbers, so a sample that was lost still gets its line. */
static void send_lines(lw_board *board, uint64_t first, uint64_t end, uint32_t rate_hz, bool intact)
{
    if (board->symptom_frames)
        board->config.write(board->out, (size_t)(put_text(board->out, "symptom\r\n") - board->out));
    board->symptom_frames = 0;
    uint8_t *at = board->out;
    for (uint64_t sample = first; sample < end; sample++) {
        uint8_t flags = 0;
        const uint16_t value = average(board, sample, rate_hz, &flags);
        if (!intact)
            at = put_text(at, "nan");
        else if (flags & LEADS_OFF)
            at = put_text(at, "!");
        else
            at = put_decimal(at, value);
        at = put_text(at, "\r\n");
    }
    board->config.write(board->out, (size_t)(at - board->out));
}

static void send_what_is_due(lw_board *board)
{
    while (board->position > ((uint64_t)board->sequence + 1) * LW_FRAME_CONVERSIONS + OVERHANG) {
        const uint32_t rate_hz = present_rate_hz(&board->config);
        const uint64_t first = first_sample(board->sequence, rate_hz);
        const uint64_t end = first_sample((uint64_t)board->sequence + 1, rate_hz);
        const bool intact = first_conversion(first, rate_hz) >= board->intact_from;
        if (board->sequence % LW_FRAMES_PER_S == 0)
            send_identity(board);
        if (board->config.text)
            send_lines(board, first, end, rate_hz, intact);
        else if (intact)
            send_frame(board, first, end, rate_hz);
        board->sequence++;
    }
}

static void obey(lw_config *config, const char *line)
{
    const bool text = strcmp(line, "text") == 0;
    if (text || strcmp(line, "binary") == 0) {
        if (top_rate_hz(config->baud, text) >= LW_MIN_RATE_HZ)
            config->text = text;
    } else if (strncmp(line, "rate ", 5) == 0) {
        const char *number = line + 5;
        const size_t digits = strspn(number, "0123456789");
        if (digits == 0 || digits > MOST_DIGITS || number[digits] != '\0')
            return;
        for (config->rate_hz = 0; *number; number++)
            config->rate_hz = config->rate_hz * 10 + (uint32_t)(*number - '0');
    }
}

void lw_start(lw_board *board, const lw_config *config)
{
    memset(board, 0, sizeof *board);
    board->config = *config;
    if (top_rate_hz(config->baud, false) < LW_MIN_RATE_HZ)
        board->config.text = true; /* at 9600 baud the headers alone would fill the link */
}

void lw_convert(lw_board *board, uint64_t position, const uint16_t *values, size_t count,
                bool leads_off)
{
    if (position > board->position) {
        board->overflows++;
        board->position = board->intact_from = position;
    }
    for (size_t i = 0; i < count; i++) {
        const uint16_t value = values[board->config.swapped_pairs ? i ^ 1 : i] & FULL_SCALE;
        board->ring[board->position++ % LW_RING] = (uint16_t)(value | (leads_off ? RING_LEADS_OFF : 0));
        send_what_is_due(board);
    }
}

void lw_receive(lw_board *board, const uint8_t *bytes, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (bytes[i] == '\r' || bytes[i] == '\n') {
            board->typed[board->typed_count] = '\0';
            board->typed_count = 0;
            obey(&board->config, board->typed);
        } else if (board->typed_count < sizeof board->typed - 1) {
            /* A line that is cut here is longer than any command, so it is not obeyed. */
            board->typed[board->typed_count++] = bytes[i] ? (char)bytes[i] : '?';
        }
    }
}

void lw_identify(lw_board *board, const uint8_t id[LW_ID_BYTES])
{
    memcpy(board->id, id, LW_ID_BYTES);
    board->identified = true;
    send_identity(board);
}

void lw_symptom(lw_board *board)
{
    board->symptom_frames = SYMPTOM_FRAMES;
}
