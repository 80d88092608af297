/* The USB data endpoints: TX for the stream, RX for commands. The main loop fills a queue of packets
 * and the USB interrupt empties it, so the link stays busy while the engine encodes a frame. */
#include "usb.h"

#define QUEUE_PACKETS 64u

/* Erratum RP2040-E15: a buffer offered in the last 200 us of a USB frame can lock the controller up behind
 * a Raspberry Pi 4. The other 100 us allow for the sampler's interrupt delaying the start-of-frame interrupt. */
#define FRAME_US 1000u
#define LAST_OFFER_US 700u
#define FRAME_NUMBERS 2048u

/* Packets that the main loop makes before it looks at anything else. */
#define PACKETS_A_PASS 8u

typedef struct {
    uint32_t words[PACKET_BYTES / 4u];
} packet;

/* The three counts run on, and wrap. Only the main loop moves `filled`, and only the interrupt the others. */
static struct {
    volatile uint32_t filled, sent;
    uint32_t offered;
    uint32_t half; /* the buffer to offer next; the first is always DATA0, the second DATA1 */
    bool open, fresh;
    bool last_was_full;
    uint8_t sizes[QUEUE_PACKETS];
    packet packets[QUEUE_PACKETS];
} queue;

/* The interrupt fills it when `size` is 0, and the main loop empties it. */
static struct {
    volatile uint32_t size;
    uint32_t taken;
    uint32_t pid;
    bool open, offered;
    packet contents;
} rx;

static struct {
    uint32_t number, start_us;
} frame;

/* ---- In the interrupt ---- */

static inline void count_sent(void)
{
    const volatile uint16_t *const halves = (volatile uint16_t *)buffer_control(DATA_IN);
    uint32_t sent = queue.sent;

    while (sent != queue.offered &&
           !(halves[(queue.half + queue.offered - sent) % 2u] & (BUFFER_AVAILABLE | BUFFER_FULL))) {
        sent++;
    }
    queue.sent = sent;
}

void data_reset_endpoint(uint32_t address, bool open)
{
    if (address == DATA_IN) {
        count_sent();
        queue.offered = queue.sent;
        queue.half = 0;
        queue.fresh = true;
        queue.open = open;
    } else {
        rx.offered = false;
        rx.pid = 0;
        rx.open = open;
    }
    *buffer_control(address) = 0;
}

/* USB frames start every 1000 +- 1 us, so an earlier start shows how late this interrupt is. */
void data_start_of_frame(void)
{
    const uint32_t number = USB_SOF_RD, now_us = TIMER_TIMERAWL;
    const uint32_t latest_us = frame.start_us + (number - frame.number) % FRAME_NUMBERS * (FRAME_US + 1u);

    frame.start_us = now_us - latest_us < FRAME_US / 2u ? latest_us : now_us;
    frame.number = number;
    CLEAR_BITS(USB_INTE, USB_INTE_DEV_SOF); /* so that an idle link wakes nobody */
}

static void await_frame(void)
{
    if (!(USB_INTE & USB_INTE_DEV_SOF)) {
        (void)USB_SOF_RD; /* forget the frames that went by unwatched */
        SET_BITS(USB_INTE, USB_INTE_DEV_SOF);
    }
}

static inline void copy_packet(volatile void *to, const volatile void *from)
{
    __asm__ volatile(".rept 4\n\tldmia %1!, {r3-r6}\n\tstmia %0!, {r3-r6}\n\t.endr"
                     : "+l"(to), "+l"(from)
                     :
                     : "r3", "r4", "r5", "r6", "memory");
}

/* Returns false if it is too late in the frame. */
static inline bool offer_packet(void)
{
    const uint32_t slot = queue.offered % QUEUE_PACKETS;
    const uint32_t bits = BUFFER_FULL | queue.sizes[slot] | (queue.half ? BUFFER_DATA1 : 0u) |
                          (queue.fresh ? DPRAM_EP_IN_BUFFER_CONTROL_RESET : 0u);

    copy_packet(usb_ram(DATA_IN_BUFFER + queue.half * PACKET_BYTES), &queue.packets[slot]);
    interrupts_off();
    const bool in_time = TIMER_TIMERAWL - frame.start_us < LAST_OFFER_US;
    if (in_time) {
        offer_buffer(DATA_IN, queue.half, bits);
    }
    interrupts_on();
    return in_time;
}

static inline void send(void)
{
    count_sent();
    while (queue.offered != queue.filled && queue.offered - queue.sent < 2u) {
        compiler_barrier();
        if (!offer_packet()) {
            await_frame();
            return;
        }
        queue.offered++;
        queue.half ^= 1u;
        queue.fresh = false;
    }
}

static inline void receive(void)
{
    const volatile uint32_t *const control = buffer_control(DATA_OUT);

    if (rx.offered) {
        if ((*control & (BUFFER_AVAILABLE | BUFFER_FULL)) != BUFFER_FULL || rx.size != 0) {
            return;
        }
        copy_packet(&rx.contents, usb_ram(DATA_OUT_BUFFER));
        /* Read anew: a read that meets the controller's write can get the new flags with the old length. */
        const uint32_t size = *control & BUFFER_LENGTH;
        rx.size = size < PACKET_BYTES ? size : PACKET_BYTES;
        rx.pid ^= BUFFER_DATA1;
    }
    rx.offered = true;
    offer_buffer(DATA_OUT, 0, rx.pid | PACKET_BYTES);
}

void data_serve(void)
{
    if (queue.open) {
        send();
    }
    if (rx.open) {
        receive();
    }
}

/* ---- In the main loop ---- */

bool usb_receive(uint8_t *byte)
{
    const uint32_t size = rx.size;

    if (size == 0) {
        return false;
    }
    compiler_barrier();
    *byte = ((const uint8_t *)rx.contents.words)[rx.taken++];
    if (rx.taken == size) {
        rx.taken = 0;
        compiler_barrier();
        rx.size = 0;
        irq_pend(IRQ_USBCTRL_IRQ); /* the next packet may be waiting */
    }
    return true;
}

bool usb_has_room(void) { return queue.filled - queue.sent < QUEUE_PACKETS; }

/* Returns true if the packet is full, so that more may follow. */
static bool fill_packet(byte_source read)
{
    const uint32_t slot = queue.filled % QUEUE_PACKETS;
    const size_t size = read((uint8_t *)queue.packets[slot].words, PACKET_BYTES);

    /* A host hands data over only at a short packet, so a full one at the end needs an empty one after it. */
    if (size == 0 && !queue.last_was_full) {
        return false;
    }
    queue.last_was_full = size == PACKET_BYTES;
    queue.sizes[slot] = (uint8_t)size;
    compiler_barrier();
    /* If earlier packets wait, an interrupt is on its way. */
    if (++queue.filled - queue.sent <= 2u) {
        irq_pend(IRQ_USBCTRL_IRQ);
    }
    return queue.last_was_full;
}

void usb_send(byte_source read)
{
    for (uint32_t packets = 0; packets < PACKETS_A_PASS && usb_has_room() && fill_packet(read); packets++) {
    }
}

bool usb_idle(void) { return rx.size == 0 && !(queue.last_was_full && usb_has_room()); }
