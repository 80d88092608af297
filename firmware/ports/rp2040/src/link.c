/* Connects the engine to the design's link. */
#include "config.h"
#include "port.h"
#include "uart.h"
#include "usb.h"

#if LINK_UART

bool link_receive(uint8_t *byte) { return uart_receive(byte); }

void link_send(void) { uart_send(); }

bool link_idle(void) { return uart_idle(); }

#else

static size_t read_stream(uint8_t *bytes, size_t size) { return dr_read(&engine, bytes, size); }

bool link_receive(uint8_t *byte) { return usb_receive(byte); }

void link_send(void)
{
    uint8_t none;

    if (!usb_has_room()) {
        dr_read(&engine, &none, 0);
    }
    usb_send(read_stream);
}

bool link_idle(void) { return usb_idle() && !(usb_has_room() ? dr_unsent(&engine) : can_encode_frame()); }

#endif
