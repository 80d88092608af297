/* The vector table, and what runs before main. */
#include <string.h>

#include "heartbeat.h"
#include "usart.h"

#define SYSTEM_VECTORS 16u
#define VECTORS (SYSTEM_VECTORS + (IRQ_SENDER > IRQ_TIM5 ? IRQ_SENDER : IRQ_TIM5) + 1u)

typedef union {
    void (*handler)(void);
    void *stack;
} vector;

/* From the linker script. */
extern char stack_top[], data_image[], data_start[], data_end[], bss_start[], bss_end[];

int main(void);
void reset_handler(void);

/* An empty vector has no Thumb bit, so taking one ends in the hard fault's handler. */
__attribute__((section(".vectors"), used)) static const vector vectors[VECTORS] = {
    [0] = {.stack = stack_top},
    [1] = {reset_handler},
    [2] = {fault_handler}, /* NMI: the 8 MHz clock has stopped */
    [3] = {fault_handler}, /* hard fault, which every other fault becomes */
    [15] = {heartbeat_handler},
    [SYSTEM_VECTORS + IRQ_SENDER] = {link_send_handler},
    [SYSTEM_VECTORS + IRQ_SAMPLER] = {sampler_handler},
    [SYSTEM_VECTORS + IRQ_RECEIVER] = {link_receive_handler},
    [SYSTEM_VECTORS + IRQ_TIM5] = {pacer_handler},
};

void reset_handler(void)
{
    SCB_VTOR = (uint32_t)vectors;
    memcpy(data_start, data_image, (uintptr_t)data_end - (uintptr_t)data_start);
    memset(bss_start, 0, (uintptr_t)bss_end - (uintptr_t)bss_start);
    main();
    fault_handler();
}
