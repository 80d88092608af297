/* What a chip's port gives the main loop.
 *
 * The port also brings start-up code, which calls main and has heartbeat_handler as its SysTick
 * vector, and a config.h that defines CPU_HZ and TICK_CYCLES (CPU cycles in a tick, rounded).
 */
#ifndef PORT_H
#define PORT_H

#include <stdbool.h>
#include <stdint.h>

#include "engine/dr.h"

/* The one engine, defined in main.c. */
extern dr_engine engine;

/* dr_read for that engine, to pass to whatever takes the stream. */
static inline size_t read_stream(uint8_t *bytes, size_t size) { return dr_read(&engine, bytes, size); }

/* Defined in main.c, for link_idle to call while the link has no room. dr_read encodes one frame per call, so the
 * CPU must stay awake while this is true, or the next interrupt may find no free frame buffer. */
bool can_encode_frame(void);

/* Starts the clocks, the pins, the watchdog and the link. Returns why the chip was reset. */
dr_cause board_start(void);

/* Called on every pass of the main loop, so at least ten times a second. */
void board_feed_watchdog(void);

void board_set_led(bool lit);

/* Called from the heartbeat's interrupt. */
void board_set_test_pin(bool high);

/* Starts converting, from dr_next(&engine)->tick. From then on an interrupt feeds the engine. */
void sampler_start(void);

/* Stops the timer and forgets what was not pushed. Harmless when the sampler is not running. */
void sampler_stop(void);

/* Keep the sampler's interrupt from running for a moment; conversions go on. */
void sampler_hold(void);
void sampler_release(void);

/* Gives the next byte from the host, or returns false if there is none. */
bool link_receive(uint8_t *byte);

/* Calls dr_read at least once, with a size of 0 if the link has no room, and sends what it gives. */
void link_send(void);

/* Called with interrupts off. True if the CPU may sleep: whatever the link still has to receive
 * or send, and whatever dr_unsent says, will either raise an interrupt or can wait for one. */
bool link_idle(void);

/* Whether the link will take no more of the stream, as when a log is full. */
bool link_stopped(void);

#endif
