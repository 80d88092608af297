/* Runs a sketch on a simulated clock.
 *
 * Usage: program CHANNELS TICK_US STALL_TICK SERIAL_ROOM HOST_HEX < codes. The loop stalls for 50 ticks at STALL_TICK. */
#include <cstdio>
#include <cstdlib>
#include <vector>

#include "Arduino.h"

void setup();
void loop();

static std::vector<int> codes;
static size_t channels, tick_us, now_us;
static int serial_room, resolution_bits = 10;
static const char *host_hex;

MockSerial Serial;

void MockSerial::begin(unsigned long) {}

int MockSerial::read()
{
    unsigned byte;

    if (sscanf(host_hex, "%2x", &byte) != 1) {
        return -1;
    }
    host_hex += 2;
    return (int)byte;
}

int MockSerial::availableForWrite()
{
    return serial_room;
}

size_t MockSerial::write(const uint8_t *bytes, size_t count)
{
    return fwrite(bytes, 1, count, stdout);
}

/* It wraps a quarter of a second after the start. */
unsigned long micros()
{
    return (uint32_t)(now_us - 250000u);
}

int analogRead(int pin)
{
    return codes.at(now_us / tick_us * channels + (size_t)(pin - A0)) << resolution_bits >> 12;
}

void analogReadResolution(int bits)
{
    resolution_bits = bits;
}

int main(int, char **arguments)
{
    size_t stall_tick = strtoul(arguments[3], nullptr, 10);

    channels = strtoul(arguments[1], nullptr, 10);
    tick_us = strtoul(arguments[2], nullptr, 10);
    serial_room = atoi(arguments[4]);
    host_hex = arguments[5];
    for (int code; scanf("%d", &code) == 1;) {
        codes.push_back(code);
    }
    for (setup(); now_us / tick_us < codes.size() / channels; now_us += 7) {
        loop();
        if (stall_tick > 0 && now_us / tick_us == stall_tick) {
            now_us += 50 * tick_us;
        }
    }
    return 0;
}
