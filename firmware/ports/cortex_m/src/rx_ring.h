/* A ring buffer for the bytes that a UART receives. Its interrupt puts them in, and the main loop takes them out. */
#ifndef RX_RING_H
#define RX_RING_H

#include <stdbool.h>
#include <stdint.h>

#define RX_RING_BYTES 512u /* a power of two */

/* The counts wrap, and each has one writer. */
typedef volatile struct {
    uint32_t filled, taken;
    uint8_t bytes[RX_RING_BYTES];
} rx_ring;

static inline bool rx_ring_is_empty(const rx_ring *ring) { return ring->taken == ring->filled; }

/* A full ring drops the byte, and its command then fails the CRC. */
static inline void rx_ring_put(rx_ring *ring, uint8_t byte)
{
    const uint32_t filled = ring->filled;

    if (filled - ring->taken < RX_RING_BYTES) {
        ring->bytes[filled % RX_RING_BYTES] = byte;
        ring->filled = filled + 1u;
    }
}

/* Returns false if the ring is empty. */
static inline bool rx_ring_take(rx_ring *ring, uint8_t *byte)
{
    const uint32_t taken = ring->taken;

    if (taken == ring->filled) {
        return false;
    }
    *byte = ring->bytes[taken % RX_RING_BYTES];
    ring->taken = taken + 1u;
    return true;
}

#endif
