/* A USART, to the ST-LINK or to the headers. It has no flow control, so the board cannot see
 * the host stall. Bytes go out by DMA from a ring, and come in by interrupt to another. */
#include "engine/dr_internal.h"
#include "rx_ring.h"
#include "usart.h"

/* Enough to keep the line busy while the main loop encodes a frame. More would delay the answer to a restart, which
 * waits behind these bytes. It is a power of two. */
#define OUT_BYTES (BAUD <= 19200u ? 128u : BAUD > 460800u || DR_CHANNELS > 1u ? 2048u : 512u)

/* A transfer takes a part of the ring, so that the main loop can refill the rest meanwhile. */
#define MAX_TRANSFER_BYTES (OUT_BYTES / 4u)

/* The constant sampler's interrupt can outlast a transfer when it has several channels to filter, and the line would
 * then stand idle. It has no deadline that the sender could make it miss. */
#define PRIORITY_SENDER (DR_CHANNELS > 1u && !DR_SWITCHES ? PRIORITY_RECEIVER + 0x10u : PRIORITY_LINK)

/* Cycles of the USART's clock in a bit. */
#define BIT_CYCLES ((USART_HZ + BAUD / 2u) / BAUD)
_Static_assert(BIT_CYCLES >= 16u && BIT_CYCLES <= 0xFFFFu, "BRR cannot hold this baud rate");

#define TO_PERIPHERAL 1u
#define STREAM_SETTINGS \
    (SENDER(CR_CHSEL)(CHANNEL_USART_TX) | SENDER(CR_DIR)(TO_PERIPHERAL) | SENDER(CR_MINC) | SENDER(CR_TCIE) | \
     SENDER(CR_TEIE))

/* The counts wrap, and each has one writer. */
static uint8_t out[OUT_BYTES];
static volatile uint32_t out_filled, out_started, out_sent;

static rx_ring in;

void link_set_up(void)
{
    enable_clocks(&RCC_AHB1ENR, SENDER_CLOCK);
    enable_clocks(&USART_CLOCKS, USART_CLOCK);
    SENDER(PAR) = (uint32_t)&USART(DR);
    SENDER(CR) = STREAM_SETTINGS;
    USART(BRR) = BIT_CYCLES;
    USART(CR3) = USART(CR3_DMAT);
    USART(CR1) = USART(CR1_UE) | USART(CR1_TE) | USART(CR1_RE) | USART(CR1_RXNEIE);
    irq_set_priority(IRQ_RECEIVER, PRIORITY_RECEIVER);
    irq_set_priority(IRQ_SENDER, PRIORITY_SENDER);
    irq_enable(IRQ_RECEIVER);
    irq_enable(IRQ_SENDER);
}

/* Reading the status and then the data also clears overrun, noise and framing errors. The command's CRC finds those. */
void link_receive_handler(void)
{
    const uint32_t status = USART(SR);
    const uint8_t byte = (uint8_t)USART(DR);

    if (status & USART(SR_RXNE)) {
        rx_ring_put(&in, byte);
    }
}

bool link_receive(uint8_t *byte) { return rx_ring_take(&in, byte); }

/* Runs when a transfer has ended, and when link_send finds none under way. */
void link_send_handler(void)
{
    if (SENDER(CR) & SENDER(CR_EN)) {
        return;
    }
    SENDER_IFCR = SENDER_FLAGS;

    const uint32_t sent = out_started;
    const uint32_t start = sent % OUT_BYTES;
    const uint32_t count = dr_min(dr_min(out_filled - sent, OUT_BYTES - start), MAX_TRANSFER_BYTES);

    out_sent = sent;
    if (count > 0) {
        out_started = sent + count;
        SENDER(M0AR) = (uint32_t)&out[start];
        SENDER(NDTR) = count;
        SENDER(CR) = STREAM_SETTINGS | SENDER(CR_EN);
    }
}

static uint32_t out_room(void) { return OUT_BYTES - (out_filled - out_sent); }

void link_send(void)
{
    const uint32_t start = out_filled % OUT_BYTES;
    const uint32_t count = (uint32_t)dr_read(&engine, &out[start], dr_min(out_room(), OUT_BYTES - start));

    if (count > 0) {
        data_barrier();
        out_filled += count;
        if (out_sent == out_started) {
            irq_pend(IRQ_SENDER);
        }
    }
}

bool link_idle(void) { return rx_ring_is_empty(&in) && !(out_room() > 0 ? dr_unsent(&engine) : can_encode_frame()); }

bool link_stopped(void) { return false; }
