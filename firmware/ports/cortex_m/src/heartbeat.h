/* SysTick's beat: it wakes the main loop, generates the test signal and times the CPU's sleep. */
#ifndef HEARTBEAT_H
#define HEARTBEAT_H

#include <stdbool.h>
#include <stdint.h>

void heartbeat_start(void);

/* The SysTick vector. */
void heartbeat_handler(void);

/* Sleeps until an interrupt is pending. Call it with interrupts off, so that no handler's time counts as sleep. */
void heartbeat_sleep(void);

/* True about ten times a second, until heartbeat_load is called. */
bool heartbeat_window_ended(void);

/* The share of that window spent awake, in thousandths. It starts the next window. */
uint32_t heartbeat_load(void);

#endif
