/* The host's commands for the flash: read it, empty the log, and test it. Every design has them, so that a log can
 * still be fetched after an upload. */
#ifndef LOG_COMMANDS_H
#define LOG_COMMANDS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Takes one byte from USB. The byte that ends a command waits for the flash, which can take seconds. */
void log_commands_receive(uint8_t byte);

/* Whether log_commands_read has more to give. Nothing else may use the flash meanwhile. */
extern bool log_commands_replying;

/* Copies up to `size` bytes of the reply, and returns how many. */
size_t log_commands_read(uint8_t *bytes, size_t size);

#endif
