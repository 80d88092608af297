/* The interrupt's side of the USB data endpoints. */
#include "usb_data.h"

/* Erratum RP2040-E15: a buffer offered in the last 200 us of a USB frame can lock the controller up behind
 * a Raspberry Pi 4. The other 100 us allow for the sampler's interrupt delaying the start-of-frame interrupt. */
#define FRAME_US 1000u
#define LAST_OFFER_US 700u
#define FRAME_NUMBERS 2048u

usb_tx_queue usb_tx;
usb_rx_packet usb_rx;

static struct {
    uint32_t number, start_us;
} frame;

static inline void count_sent(void)
{
    const volatile uint16_t *const halves = (volatile uint16_t *)buffer_control(DATA_IN);
    uint32_t sent = usb_tx.sent;

    while (sent != usb_tx.offered &&
           !(halves[(usb_tx.half + usb_tx.offered - sent) % 2u] & (BUFFER_AVAILABLE | BUFFER_FULL))) {
        sent++;
    }
    usb_tx.sent = sent;
}

void data_reset_endpoint(uint32_t address, bool open)
{
    if (address == DATA_IN) {
        count_sent();
        usb_tx.offered = usb_tx.sent;
        usb_tx.half = 0;
        usb_tx.fresh = true;
        usb_tx.open = open;
    } else {
        usb_rx.offered = false;
        usb_rx.pid = 0;
        usb_rx.open = open;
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
    const uint32_t slot = usb_tx.offered % QUEUE_PACKETS;
    const uint32_t bits = BUFFER_FULL | usb_tx.sizes[slot] | (usb_tx.half ? BUFFER_DATA1 : 0u) |
                          (usb_tx.fresh ? DPRAM_EP_IN_BUFFER_CONTROL_RESET : 0u);

    copy_packet(usb_ram(DATA_IN_BUFFER + usb_tx.half * PACKET_BYTES), &usb_tx.packets[slot]);
    interrupts_off();
    const bool in_time = TIMER_TIMERAWL - frame.start_us < LAST_OFFER_US;
    if (in_time) {
        offer_buffer(DATA_IN, usb_tx.half, bits);
    }
    interrupts_on();
    return in_time;
}

static inline void send(void)
{
    count_sent();
    while (usb_tx.offered != usb_tx.filled && usb_tx.offered - usb_tx.sent < 2u) {
        compiler_barrier();
        if (!offer_packet()) {
            await_frame();
            return;
        }
        usb_tx.offered++;
        usb_tx.half ^= 1u;
        usb_tx.fresh = false;
    }
}

static inline void receive(void)
{
    const volatile uint32_t *const control = buffer_control(DATA_OUT);

    if (usb_rx.offered) {
        if ((*control & (BUFFER_AVAILABLE | BUFFER_FULL)) != BUFFER_FULL || usb_rx.size != 0) {
            return;
        }
        copy_packet(&usb_rx.contents, usb_ram(DATA_OUT_BUFFER));
        /* Read anew: a read that meets the controller's write can get the new flags with the old length. */
        const uint32_t size = *control & BUFFER_LENGTH;
        usb_rx.size = size < PACKET_BYTES ? size : PACKET_BYTES;
        usb_rx.pid ^= BUFFER_DATA1;
    }
    usb_rx.offered = true;
    offer_buffer(DATA_OUT, 0, usb_rx.pid | PACKET_BYTES);
}

void data_serve(void)
{
    if (usb_tx.open) {
        send();
    }
    if (usb_rx.open) {
        receive();
    }
}
