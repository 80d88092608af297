/* From boot2 to main. */
#include "chip.h"
#include "config.h"
#include "heartbeat.h"
#include "uart.h"

#define FIRST_IRQ_VECTOR 16u

typedef void (*handler)(void);

/* From the linker script. */
extern uint32_t image_in_flash[], image_start[], image_end[], bss_start[], bss_end[], stack_top[];

int main(void);

/* What boot2 reads. */
__attribute__((section(".boot_vectors"), used)) static const struct {
    uint32_t *stack;
    handler reset;
} boot_vectors = {stack_top, reset_handler};

/* An empty vector cannot be entered, so an exception that has none ends in the hard fault's. */
__attribute__((section(".vectors"), used)) static const handler vectors[FIRST_IRQ_VECTOR + 32u] = {
    [2] = fault_handler, /* NMI */
    [3] = fault_handler,
    [15] = heartbeat_handler,
    [FIRST_IRQ_VECTOR + IRQ_TIMER_IRQ_0] = alarm_handler,
    [FIRST_IRQ_VECTOR + IRQ_PWM_IRQ_WRAP] = sampler_handler,
    [FIRST_IRQ_VECTOR + IRQ_USBCTRL_IRQ] = usb_handler,
#if LINK_UART
    [FIRST_IRQ_VECTOR + IRQ_UART0_IRQ] = uart_handler,
#endif
};

/* The pointers are volatile so that the loops do not become calls to memcpy and memset, which are not in RAM yet. */
__attribute__((section(".boot_code"))) void reset_handler(void)
{
    const uint32_t *from = image_in_flash;

    for (volatile uint32_t *to = image_start; to != image_end; to++) {
        *to = *from++;
    }
    for (volatile uint32_t *to = bss_start; to != bss_end; to++) {
        *to = 0;
    }
    SCB_VTOR = ADDRESS_OF(vectors);
    data_barrier();
    instruction_barrier();
    main();
}
