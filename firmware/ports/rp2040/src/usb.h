/* A USB serial port (CDC ACM). All that touches the controller runs in its interrupt. */
#ifndef USB_H
#define USB_H

#include "chip.h"

#define PACKET_BYTES 64u

enum { CONTROL_INTERFACE, DATA_INTERFACE, INTERFACES };

/* Endpoint addresses. The notifications' endpoint is required, and never has anything to say. */
#define ENDPOINT_IN 0x80u
#define NOTIFY_IN (ENDPOINT_IN | 1u)
#define DATA_IN (ENDPOINT_IN | 2u)
#define DATA_OUT 2u

/* Where the buffers lie in the controller's RAM. Endpoint 0's place is fixed; DATA_IN has two in a row. */
#define CONTROL_BUFFER 0x100u
#define NOTIFY_BUFFER 0x180u
#define DATA_OUT_BUFFER 0x1C0u
#define DATA_IN_BUFFER 0x200u
#define USB_RAM_BYTES 4096u

/* The bits of a buffer's control, which are the same for every buffer. */
#define BUFFER_LENGTH DPRAM_EP_IN_BUFFER_CONTROL_LENGTH_0(0x3FFu)
#define BUFFER_AVAILABLE DPRAM_EP_IN_BUFFER_CONTROL_AVAILABLE_0
#define BUFFER_STALL DPRAM_EP_IN_BUFFER_CONTROL_STALL
#define BUFFER_DATA1 DPRAM_EP_IN_BUFFER_CONTROL_PID_0
#define BUFFER_FULL DPRAM_EP_IN_BUFFER_CONTROL_FULL_0

static inline volatile void *usb_ram(uint32_t offset)
{
    return (volatile void *)(ADDRESS_OF(DPRAM_SETUP_PACKET_LOW) + offset);
}

static inline volatile uint32_t *buffer_control(uint32_t address)
{
    const uint32_t endpoint = address & ~ENDPOINT_IN;
    return address & ENDPOINT_IN ? &DPRAM_EP_IN_BUFFER_CONTROL(endpoint) : &DPRAM_EP_OUT_BUFFER_CONTROL(endpoint);
}

/* Hands one of an endpoint's two buffers to the controller. Each has half of the control word to itself.
 * The controller runs on a slower clock, and must see the other bits settled before it sees AVAILABLE. */
static inline void offer_buffer(uint32_t address, uint32_t half, uint32_t bits)
{
    volatile uint16_t *const control = (volatile uint16_t *)buffer_control(address) + half;

    *control = (uint16_t)bits;
    __asm__ volatile(".rept 6\n\tb 1f\n1:\n\t.endr" ::: "memory"); /* 12 cycles */
    *control = (uint16_t)(bits | BUFFER_AVAILABLE);
}

/* ---- usb.c ---- */

void usb_start(const uint8_t id[FLASH_ID_BYTES]);

/* Whether a computer has sent a request since the start. A charger sends none. */
bool usb_has_host(void);

/* ---- usb_descriptors.c ---- */

void usb_set_serial_number(const uint8_t id[FLASH_ID_BYTES]);

/* Returns the size of a descriptor, or 0 if there is none such. The bytes hold until the next call. */
size_t usb_find_descriptor(uint32_t type, uint32_t index, const uint8_t **bytes);

/* ---- usb_control.c: endpoint 0 ---- */

void control_bus_reset(void);
void control_setup(void);
void control_sent(void);
void control_received(void);

/* ---- usb_data.c: the data endpoints ---- */

/* Takes the endpoint's buffers back. If it is to be `open`, its next packet is DATA0. No byte of the stream is lost. */
void data_reset_endpoint(uint32_t address, bool open);

void data_start_of_frame(void);

/* Moves packets between the controller and the main loop. */
void data_serve(void);

#endif
