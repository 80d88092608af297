/* UART0, with no flow control. Its interrupt moves bytes between the FIFOs and two rings, so the line stays busy
 * while the engine encodes a frame. DMA cannot do that here, since each restart of the sampler resets it. */
#include "uart.h"

#include "chip.h"
#include "config.h"
#include "port.h"
#include "rx_ring.h"

#if LINK_UART

#define TX_PIN 0u
#define RX_PIN 1u

/* Enough to keep the line busy while the main loop encodes a frame. More would delay the answer to a restart, which
 * waits behind these bytes. It is a power of two. */
#define OUT_BYTES (BAUD <= 19200u ? 128u : BAUD <= 115200u ? 1024u : 4096u)

/* A bit takes 16 clocks of the divider, which counts in 64ths. */
#define DIVIDER_Q6 ((4u * CPU_HZ + BAUD / 2u) / BAUD)
_Static_assert(DIVIDER_Q6 >> 6 >= 1u && DIVIDER_Q6 >> 6 < 0xFFFFu, "the divider cannot make this baud rate");

#define EIGHT_BITS 3u

/* The counts wrap, and each has one writer. */
static uint8_t out[OUT_BYTES];
static volatile uint32_t out_filled, out_sent;

static rx_ring in;

void uart_start(void)
{
    /* A source glitches when it is chosen, so it is chosen while the clock is off. */
    CLEAR_BITS(CLOCKS_CLK_PERI_CTRL, CLOCKS_CLK_PERI_CTRL_ENABLE);
    CLOCKS_CLK_PERI_CTRL = CLOCKS_CLK_PERI_CTRL_AUXSRC(CLOCKS_CLK_PERI_CTRL_AUXSRC_CLK_SYS);
    SET_BITS(CLOCKS_CLK_PERI_CTRL, CLOCKS_CLK_PERI_CTRL_ENABLE);
    reset_blocks(RESETS_RESET_UART0);

    UART0_UARTIBRD = DIVIDER_Q6 >> 6;
    UART0_UARTFBRD = DIVIDER_Q6 & 63u;
    UART0_UARTLCR_H = UART0_UARTLCR_H_WLEN(EIGHT_BITS) | UART0_UARTLCR_H_FEN; /* this also latches the divider */
    UART0_UARTIMSC = UART0_UARTIMSC_TXIM | UART0_UARTIMSC_RXIM | UART0_UARTIMSC_RTIM;

    /* On a one-way link, nothing drives RX. */
    PADS_BANK0_GPIO(RX_PIN) = PADS_BANK0_GPIO_IE | PADS_BANK0_GPIO_PUE | PADS_BANK0_GPIO_SCHMITT;
    PADS_BANK0_GPIO(TX_PIN) = PADS_BANK0_GPIO_DRIVE(PADS_BANK0_GPIO_DRIVE_4MA) | PADS_BANK0_GPIO_PUE;
    IO_BANK0_GPIO_CTRL(RX_PIN) = IO_BANK0_GPIO_CTRL_FUNCSEL(IO_BANK0_GPIO_CTRL_FUNCSEL_UART0);
    IO_BANK0_GPIO_CTRL(TX_PIN) = IO_BANK0_GPIO_CTRL_FUNCSEL(IO_BANK0_GPIO_CTRL_FUNCSEL_UART0);
    UART0_UARTCR = UART0_UARTCR_UARTEN | UART0_UARTCR_TXE | UART0_UARTCR_RXE;

    /* The pad has held TX low since the reset. A receiver needs an idle byte's time to find the first start bit. */
    wait_us(10u * 1000000u / BAUD + 1u);
    irq_set_priority(IRQ_UART0_IRQ, PRIORITY_LINK);
    irq_enable(IRQ_UART0_IRQ);
}

/* The TX interrupt comes only when the FIFO falls through half full. So this either fills the FIFO, and is called
 * again, or empties the ring, and then uart_send calls it. */
void uart_handler(void)
{
    UART0_UARTICR = UART0_UARTICR_TXIC;

    /* Emptying the FIFO ends both RX interrupts. A byte's error flags are dropped: the command's CRC finds those. */
    while (!(UART0_UARTFR & UART0_UARTFR_RXFE)) {
        rx_ring_put(&in, (uint8_t)UART0_UARTDR);
    }

    const uint32_t end = out_filled;
    uint32_t sent = out_sent;

    while (sent != end && !(UART0_UARTFR & UART0_UARTFR_TXFF)) {
        UART0_UARTDR = out[sent++ % OUT_BYTES];
    }
    out_sent = sent;
}

bool uart_receive(uint8_t *byte) { return rx_ring_take(&in, byte); }

/* The ring is refilled a quarter at a time, which costs far less than after each interrupt. */
static uint32_t out_room(void)
{
    const uint32_t room = OUT_BYTES - (out_filled - out_sent);

    return room < OUT_BYTES / 4u ? 0u : room;
}

void uart_send(void)
{
    const uint32_t filled = out_filled, room = out_room();
    const uint32_t start = filled % OUT_BYTES;
    const uint32_t count = (uint32_t)dr_read(&engine, &out[start], room < OUT_BYTES - start ? room : OUT_BYTES - start);

    if (count > 0) {
        compiler_barrier();
        out_filled = filled + count;
        if (out_sent == filled) {
            irq_pend(IRQ_UART0_IRQ);
        }
    }
}

bool uart_idle(void) { return rx_ring_is_empty(&in) && !(out_room() > 0 ? dr_unsent(&engine) : can_encode_frame()); }

#endif
