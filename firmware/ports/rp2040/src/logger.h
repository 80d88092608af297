/* Logs the stream from power-up until the log is full, but never while a computer is there. */
#ifndef LOGGER_H
#define LOGGER_H

#include "chip.h"

/* Returns when the log can take the stream, or a computer has answered. */
void logger_start(void);

/* Called on every pass of the main loop. It takes the stream, unless logger_has_handed_over. */
void logger_poll(void);

/* Whether a computer is there and the log is saved. The stream then goes over USB. */
bool logger_has_handed_over(void);

/* As link_idle, for the flash alone. It sets an alarm for when the flash needs the CPU again. */
bool logger_idle(void);

#endif
