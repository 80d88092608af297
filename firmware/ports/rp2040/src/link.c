/* Connects the engine to the design's link. Whichever that is, USB carries the commands for the flash. */
#include "config.h"
#include "log.h"
#include "log_commands.h"
#include "logger.h"
#include "port.h"
#include "uart.h"
#include "usb.h"

size_t read_stream(uint8_t *bytes, size_t size) { return dr_read(&engine, bytes, size); }

static bool is_logging(void) { return LINK_FLASH && !logger_has_handed_over(); }

bool link_receive(uint8_t *byte)
{
    const bool from_usb = !is_logging() && usb_receive(byte);

    if (from_usb) {
        log_commands_receive(*byte);
    }
    return LINK_UART ? uart_receive(byte) : from_usb;
}

void link_send(void)
{
    const bool replies = LINK_UART || log_commands_replying();
    uint8_t none;

    if (LINK_FLASH) {
        logger_poll();
    }
    if (LINK_UART) {
        uart_send();
    } else if (replies || is_logging() || !usb_has_room()) {
        dr_read(&engine, &none, 0);
    }
    if (!is_logging()) {
        usb_send(replies ? log_commands_read : read_stream);
    }
}

static bool stream_idle(void)
{
    const bool has_room = is_logging() ? log_has_room() : usb_has_room();

    return LINK_UART ? uart_idle() : !(has_room ? dr_unsent(&engine) : can_encode_frame());
}

bool link_idle(void)
{
    return usb_idle() && !(usb_has_room() && log_commands_replying()) && stream_idle() && (!LINK_FLASH || logger_idle());
}

bool link_stopped(void) { return LINK_FLASH && log_stopped(); }
