/* The part of Arduino's API that the example uses. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum { A0 = 14, A1, A2, A3, A4, A5, A6, A7 };

struct MockSerial {
    void begin(unsigned long baud);
    int read();
    int availableForWrite();
    size_t write(const uint8_t *bytes, size_t count);
};
extern MockSerial Serial;

unsigned long micros();
int analogRead(int pin);
void analogReadResolution(int bits);
