/* The target's end of cellrig's serial protocol, version 1: one reply to each request. */
#include <stdint.h>
#include <string.h>

#include "board.h"
#include "cellrig.h"

enum { VERSION = 1 };
enum { END = 0xC0, ESCAPE = 0xDB, ESCAPED_END = 0xDC, ESCAPED_ESCAPE = 0xDD };
enum { START = 'I', STARTED = 'i', STEP = 'S', ESTIMATE = 's', REFUSED = 'e' };
enum { NOT_STARTED = 1, OUT_OF_STEP = 2, NOT_UNDERSTOOD = 3 };
enum { HEAD = 3, CHECKSUM = 2, START_BYTES = 9, STEP_BYTES = 16, LONGEST = 40 };

static uint8_t request[LONGEST], reply[LONGEST];
static int reply_length;

/* CRC-16 with the polynomial 0x1021, from 0xFFFF. */
static uint16_t checksum(const uint8_t *data, int length)
{
    uint16_t crc = 0xFFFF;
    while (length--) {
        crc ^= (uint16_t)(*data++ << 8);
        for (int bit = 0; bit < 8; bit++)
            crc = (uint16_t)(crc & 0x8000 ? crc << 1 ^ 0x1021 : crc << 1);
    }
    return crc;
}

static uint32_t get(int at, int bytes)
{
    uint32_t value = 0;
    while (bytes--)
        value = value << 8 | request[at + bytes];
    return value;
}

static double get_float(int at)
{
    const uint32_t bits = get(at, 4);
    float value;
    memcpy(&value, &bits, sizeof value);
    return (double)value;
}

static void put(uint32_t value, int bytes)
{
    for (; bytes--; value >>= 8)
        reply[reply_length++] = (uint8_t)value;
}

static void put_float(double value)
{
    const float single = (float)value;
    uint32_t bits;
    memcpy(&bits, &single, sizeof bits);
    put(bits, 4);
}

static void begin_reply(uint8_t kind)
{
    reply_length = 0;
    put(kind, 1);
    put(get(1, 2), 2);
}

static void send_escaped(uint8_t byte)
{
    if (byte == END || byte == ESCAPE) {
        board_write(ESCAPE);
        byte = byte == END ? ESCAPED_END : ESCAPED_ESCAPE;
    }
    board_write(byte);
}

static void send_reply(void)
{
    const uint16_t crc = checksum(reply, reply_length);
    board_write(END);
    for (int n = 0; n < reply_length; n++)
        send_escaped(reply[n]);
    send_escaped((uint8_t)crc);
    send_escaped((uint8_t)(crc >> 8));
    board_write(END);
}

/* Wait for an undamaged frame. Returns the length of its payload. */
static int receive(void)
{
    int length = 0, escaped = 0;
    for (;;) {
        const uint8_t byte = board_read();
        if (byte == END) {
            const int body = length - CHECKSUM;
            if (body >= HEAD && length < LONGEST && checksum(request, body) == get(body, CHECKSUM))
                return body - HEAD;
            length = 0;
        } else if (byte != ESCAPE && length < LONGEST) {
            request[length++] = !escaped ? byte : byte == ESCAPED_END ? END : ESCAPE;
        }
        escaped = byte == ESCAPE;
    }
}

static int start(void)
{
    const int status = cellrig_init(get_float(HEAD + 1), get_float(HEAD + 5));
    begin_reply(STARTED);
    put((uint32_t)status, 4);
    put((uint32_t)((float)cellrig_get_period_s() * 1e6f + 0.5f), 4);
    return status == 0;
}

static void step(void)
{
    const double dt_s = get_float(HEAD), current_a = get_float(HEAD + 4);
    const double voltage_v = get_float(HEAD + 8), temperature_c = get_float(HEAD + 12);
    board_start_timer();
    const double soc = cellrig_step(dt_s, current_a, voltage_v, temperature_c);
    const uint32_t took_ns = board_elapsed_ns();
    begin_reply(ESTIMATE);
    put(took_ns, 4);
    put_float(soc);
    put_float(cellrig_get_soc_std());
    put_float(cellrig_get_soe());
    put_float(cellrig_get_capacity_ah());
    put_float(cellrig_get_r0_ohm());
    put_float(cellrig_get_voltage_v());
}

static void refuse(uint8_t reason)
{
    begin_reply(REFUSED);
    put(reason, 1);
}

int main(void)
{
    int started = 0;
    uint16_t last = 0;
    board_init();
    for (;;) {
        const int length = receive();
        const uint16_t sequence = (uint16_t)get(1, 2);
        if (request[0] == START && length == START_BYTES && request[HEAD] == VERSION) {
            started = start();
            last = sequence;
        } else if (request[0] != STEP || length != STEP_BYTES) {
            refuse(NOT_UNDERSTOOD);
        } else if (!started) {
            refuse(NOT_STARTED);
        } else if (sequence == (uint16_t)(last + 1)) {
            step();
            last = sequence;
        } else if (sequence != last || reply[0] != ESTIMATE) {
            refuse(OUT_OF_STEP);
        } /* else the reply was lost: send it again, and do not step twice */
        send_reply();
    }
}
