/* The link on the header's pins. The last three functions keep the contracts of port.h's link_ functions. */
#ifndef UART_H
#define UART_H

#include <stdbool.h>
#include <stdint.h>

/* The clocks must be running, and the pins' blocks out of reset. */
void uart_start(void);

bool uart_receive(uint8_t *byte);
void uart_send(void);
bool uart_idle(void);

/* Vector. */
void uart_handler(void);

#endif
