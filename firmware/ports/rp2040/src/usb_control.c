/* Endpoint 0: the standard requests, and those of a serial port. Any other is refused with a stall. */
#include "usb.h"

#define CONTROL_IN ENDPOINT_IN
#define CONTROL_OUT 0u

#define BOOT_LOADER_BAUD 1200u
#define LINE_CODING_BYTES 7u
#define ENDPOINT_HALT 0u

/* A request's first two bytes: bRequest above bmRequestType. */
enum {
    GET_DEVICE_STATUS = 0x0080,
    GET_INTERFACE_STATUS = 0x0081,
    GET_ENDPOINT_STATUS = 0x0082,
    CLEAR_ENDPOINT_FEATURE = 0x0102,
    SET_ENDPOINT_FEATURE = 0x0302,
    SET_ADDRESS = 0x0500,
    GET_DESCRIPTOR = 0x0680,
    GET_CONFIGURATION = 0x0880,
    SET_CONFIGURATION = 0x0900,
    GET_INTERFACE = 0x0A81,
    SET_INTERFACE = 0x0B01,
    SET_LINE_CODING = 0x2021,
    GET_LINE_CODING = 0x21A1,
    SET_CONTROL_LINE_STATE = 0x2221
};
#define TO_HOST 0x80u

static enum { IDLE, REPLYING, AWAITING_LINE_CODING, TAKING_ADDRESS, LEAVING } stage;
static struct {
    const uint8_t *bytes;
    uint32_t left;
    uint32_t pid;
} reply;

static uint32_t new_address;
static bool configured;
static uint8_t line_coding[LINE_CODING_BYTES] = {0x00, 0xC2, 0x01, 0x00, 0, 0, 8}; /* 115200 8N1; it changes nothing */

static void send_packet(void)
{
    volatile uint8_t *const buffer = usb_ram(CONTROL_BUFFER);
    const uint32_t size = reply.left < PACKET_BYTES ? reply.left : PACKET_BYTES;

    for (uint32_t i = 0; i < size; i++) {
        buffer[i] = *reply.bytes++;
    }
    reply.left -= size;
    reply.pid ^= BUFFER_DATA1;
    offer_buffer(CONTROL_IN, 0, BUFFER_FULL | reply.pid | size);
}

static void acknowledge(void) { offer_buffer(CONTROL_IN, 0, BUFFER_FULL | BUFFER_DATA1); }

static void refuse(void)
{
    USB_EP_STALL_ARM = USB_EP_STALL_ARM_EP0_IN | USB_EP_STALL_ARM_EP0_OUT; /* the next request clears it */
    *buffer_control(CONTROL_IN) = BUFFER_STALL;
    *buffer_control(CONTROL_OUT) = BUFFER_STALL;
}

static bool is_interface(uint32_t index) { return configured && index < INTERFACES; }

static bool is_endpoint(uint32_t index)
{
    return configured && (index == NOTIFY_IN || index == DATA_IN || index == DATA_OUT);
}

static void reset_endpoint(uint32_t address, bool halted)
{
    if (address == NOTIFY_IN) {
        *buffer_control(address) = 0;
    } else {
        data_reset_endpoint(address, configured && !halted);
    }
    if (halted) {
        *buffer_control(address) = BUFFER_STALL;
    }
}

static uint32_t endpoint_control(uint32_t type, uint32_t buffer)
{
    return (configured ? DPRAM_EP_IN_CONTROL_ENABLE : 0u) | DPRAM_EP_IN_CONTROL_INTERRUPT_PER_BUFF |
           DPRAM_EP_IN_CONTROL_ENDPOINT_TYPE(type) | DPRAM_EP_IN_CONTROL_BUFFER_ADDRESS(buffer);
}

static void configure(bool on)
{
    configured = on;
    reset_endpoint(NOTIFY_IN, false);
    reset_endpoint(DATA_IN, false);
    reset_endpoint(DATA_OUT, false);
    DPRAM_EP_IN_CONTROL(NOTIFY_IN - ENDPOINT_IN) =
        endpoint_control(DPRAM_EP_IN_CONTROL_ENDPOINT_TYPE_INTERRUPT, NOTIFY_BUFFER);
    DPRAM_EP_IN_CONTROL(DATA_IN - ENDPOINT_IN) =
        endpoint_control(DPRAM_EP_IN_CONTROL_ENDPOINT_TYPE_BULK, DATA_IN_BUFFER) | DPRAM_EP_IN_CONTROL_DOUBLE_BUFFERED;
    DPRAM_EP_OUT_CONTROL(DATA_OUT) = endpoint_control(DPRAM_EP_IN_CONTROL_ENDPOINT_TYPE_BULK, DATA_OUT_BUFFER);
}

/* Points reply.bytes at the answer to a request that reads, and returns its size, or 0 to refuse. */
static size_t answer(uint32_t request, uint32_t value, uint32_t index)
{
    static const uint8_t zero[] = {0, 0}, one[] = {1, 0};

    reply.bytes = zero;
    switch (request) {
    case GET_DESCRIPTOR:
        return usb_find_descriptor(value >> 8, value & 0xFFu, &reply.bytes);
    case GET_DEVICE_STATUS:
        return 2;
    case GET_INTERFACE_STATUS:
        return is_interface(index) ? 2 : 0;
    case GET_ENDPOINT_STATUS:
        reply.bytes = is_endpoint(index) && (*buffer_control(index) & BUFFER_STALL) ? one : zero;
        return is_endpoint(index) || index == CONTROL_IN || index == CONTROL_OUT ? 2 : 0;
    case GET_CONFIGURATION:
        reply.bytes = configured ? one : zero;
        return 1;
    case GET_INTERFACE:
        return is_interface(index) ? 1 : 0;
    case GET_LINE_CODING:
        reply.bytes = line_coding;
        return index == CONTROL_INTERFACE ? sizeof line_coding : 0;
    default:
        return 0;
    }
}

/* Carries out a request that has no data. Returns false to refuse. */
static bool carry_out(uint32_t request, uint32_t value, uint32_t index)
{
    switch (request) {
    case SET_ADDRESS:
        if (value > 127u || configured) {
            return false;
        }
        new_address = value;
        stage = TAKING_ADDRESS; /* the acknowledgement still goes out under the old one */
        return true;
    case SET_CONFIGURATION:
        if (value > 1u) {
            return false;
        }
        configure(value == 1u);
        return true;
    case SET_INTERFACE:
        if (!is_interface(index) || value != 0) {
            return false;
        }
        reset_endpoint(index == DATA_INTERFACE ? DATA_IN : NOTIFY_IN, false);
        if (index == DATA_INTERFACE) {
            reset_endpoint(DATA_OUT, false);
        }
        return true;
    case CLEAR_ENDPOINT_FEATURE:
    case SET_ENDPOINT_FEATURE:
        if (!is_endpoint(index) || value != ENDPOINT_HALT) {
            return false;
        }
        reset_endpoint(index, request == SET_ENDPOINT_FEATURE);
        return true;
    case SET_CONTROL_LINE_STATE: /* the stream does not wait for DTR, which some terminals never raise */
        return index == CONTROL_INTERFACE;
    default:
        return false;
    }
}

static void end_transfer(void)
{
    stage = IDLE;
    *buffer_control(CONTROL_IN) = 0;
    *buffer_control(CONTROL_OUT) = 0;
    CLEAR_BITS(USB_BUFF_STATUS, USB_BUFF_STATUS_EP0_IN | USB_BUFF_STATUS_EP0_OUT);
}

void control_bus_reset(void)
{
    USB_ADDR_ENDP = 0;
    end_transfer();
    configure(false);
}

void control_setup(void)
{
    const uint32_t low = DPRAM_SETUP_PACKET_LOW, high = DPRAM_SETUP_PACKET_HIGH;
    const uint32_t request = low & 0xFFFFu, value = low >> 16, index = high & 0xFFFFu, length = high >> 16;
    const size_t size = request & TO_HOST ? answer(request, value, index) : 0;

    end_transfer();
    if (size > 0) {
        stage = REPLYING;
        reply.left = size < length ? size : length;
        reply.pid = 0;
        send_packet();
        /* The host may acknowledge before it has read everything. If it asks for nothing, that packet was ours. */
        if (length > 0) {
            offer_buffer(CONTROL_OUT, 0, BUFFER_DATA1);
        }
    } else if (request == SET_LINE_CODING && index == CONTROL_INTERFACE && length == sizeof line_coding) {
        stage = AWAITING_LINE_CODING;
        offer_buffer(CONTROL_OUT, 0, BUFFER_DATA1 | PACKET_BYTES);
    } else if (length == 0 && carry_out(request, value, index)) {
        acknowledge();
    } else {
        refuse();
    }
}

void control_sent(void)
{
    if (stage == REPLYING && reply.left > 0) {
        send_packet();
    } else if (stage == TAKING_ADDRESS) {
        USB_ADDR_ENDP = new_address;
    } else if (stage == LEAVING) {
        enter_boot_loader();
    }
}

void control_received(void)
{
    const volatile uint8_t *const buffer = usb_ram(CONTROL_BUFFER);

    if (stage != AWAITING_LINE_CODING) {
        end_transfer(); /* a packet left unread must not answer the next request */
        return;
    }
    if ((*buffer_control(CONTROL_OUT) & BUFFER_LENGTH) != sizeof line_coding) {
        refuse();
        return;
    }
    const uint32_t baud = *(const volatile uint32_t *)usb_ram(CONTROL_BUFFER);
    for (uint32_t i = 0; i < sizeof line_coding; i++) {
        line_coding[i] = buffer[i];
    }
    stage = baud == BOOT_LOADER_BAUD ? LEAVING : IDLE;
    acknowledge();
}
