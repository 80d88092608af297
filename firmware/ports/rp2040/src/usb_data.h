/* The USB data endpoints: TX for the stream, RX for commands. The main loop fills a queue of packets and the USB
 * interrupt empties it, so the link stays busy while the engine encodes a frame.
 * The main loop's side is inline here, since it runs after every interrupt. */
#ifndef USB_DATA_H
#define USB_DATA_H

#include "usb.h"

#define QUEUE_PACKETS 64u

/* Packets that the main loop makes before it looks at anything else. */
#define PACKETS_PER_PASS 8u

typedef struct {
    uint32_t words[PACKET_BYTES / 4u];
} packet;

/* The three counts run on, and wrap. Only the main loop moves `filled`, and only the interrupt the others. */
typedef struct {
    volatile uint32_t filled, sent;
    uint32_t offered;
    uint32_t half; /* the buffer to offer next; the first is always DATA0, the second DATA1 */
    bool open, fresh;
    bool last_was_full;
    uint8_t sizes[QUEUE_PACKETS];
    packet packets[QUEUE_PACKETS];
} usb_tx_queue;

/* The interrupt fills it when `size` is 0, and the main loop empties it. */
typedef struct {
    volatile uint32_t size;
    uint32_t taken;
    uint32_t pid;
    bool open, offered;
    packet contents;
} usb_rx_packet;

extern usb_tx_queue usb_tx;
extern usb_rx_packet usb_rx;

/* Gives the next byte from the host, or returns false if there is none. */
static inline bool usb_receive(uint8_t *byte)
{
    const uint32_t size = usb_rx.size;

    if (size == 0) {
        return false;
    }
    compiler_barrier();
    *byte = ((const uint8_t *)usb_rx.contents.words)[usb_rx.taken++];
    if (usb_rx.taken == size) {
        usb_rx.taken = 0;
        compiler_barrier();
        usb_rx.size = 0;
        irq_pend(IRQ_USBCTRL_IRQ); /* the next packet may be waiting */
    }
    return true;
}

static inline bool usb_has_room(void) { return usb_tx.filled - usb_tx.sent < QUEUE_PACKETS; }

/* Returns true if the packet is full, so that more may follow. */
static inline bool fill_packet(byte_source read)
{
    const uint32_t slot = usb_tx.filled % QUEUE_PACKETS;
    const size_t size = read((uint8_t *)usb_tx.packets[slot].words, PACKET_BYTES);

    /* A host hands data over only at a short packet, so a full one at the end needs an empty one after it. */
    if (size == 0 && !usb_tx.last_was_full) {
        return false;
    }
    usb_tx.last_was_full = size == PACKET_BYTES;
    usb_tx.sizes[slot] = (uint8_t)size;
    compiler_barrier();
    /* If earlier packets wait, an interrupt is on its way. */
    if (++usb_tx.filled - usb_tx.sent <= 2u) {
        irq_pend(IRQ_USBCTRL_IRQ);
    }
    return usb_tx.last_was_full;
}

/* Sends what `read` gives, as far as there is room. */
static inline void usb_send(byte_source read)
{
    for (uint32_t packets = 0; packets < PACKETS_PER_PASS && usb_has_room() && fill_packet(read); packets++) {
    }
}

/* False if a byte waits for usb_receive, or if usb_send must be called again to end a transfer. */
static inline bool usb_idle(void) { return usb_rx.size == 0 && !(usb_tx.last_was_full && usb_has_room()); }

#endif
