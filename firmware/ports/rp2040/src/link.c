/* Connects the engine to the design's link: USB, the UART, or the log until a computer answers and USB after that.
 * Whichever it is, USB carries the commands for the flash. A reply to one goes ahead of the stream. */
#include "config.h"
#include "log.h"
#include "log_commands.h"
#include "logger.h"
#include "port.h"
#include "uart.h"
#include "usb_data.h"

static bool is_logging(void) { return LINK_FLASH && !logger_has_handed_over(); }

static bool streams_over_usb(void) { return !LINK_UART && !is_logging() && !log_commands_replying; }

/* Both parsers get each byte from USB, and ignore the other's commands. With a UART, the engine listens only there. */
bool link_receive(uint8_t *byte)
{
    const bool from_usb = !is_logging() && usb_receive(byte);

    if (from_usb) {
        log_commands_receive(*byte);
    }
    return LINK_UART ? uart_receive(byte) : from_usb;
}

/* Not inline, so that a pass of the main loop in which USB takes the stream stays short. */
__attribute__((noinline)) static void send_otherwise(void)
{
    uint8_t none;

    if (LINK_UART) {
        uart_send();
    } else {
        dr_read(&engine, &none, 0); /* the engine must encode even while nothing takes its bytes */
    }
    usb_send(log_commands_read);
}

void link_send(void)
{
    if (LINK_FLASH) {
        logger_poll();
    }
    if (streams_over_usb() && usb_has_room()) {
        usb_send(read_stream);
    } else {
        send_otherwise();
    }
}

static bool engine_idle(bool has_room) { return !(has_room ? dr_unsent(&engine) : can_encode_frame()); }

static bool stream_idle(void)
{
    if (streams_over_usb()) {
        return engine_idle(usb_has_room());
    }
    if (log_commands_replying && usb_has_room()) {
        return false;
    }
    return LINK_UART ? uart_idle() : engine_idle(is_logging() && log_has_room());
}

bool link_idle(void) { return usb_idle() && stream_idle() && (!LINK_FLASH || logger_idle()); }

bool link_stopped(void) { return LINK_FLASH && log_stopped(); }
