/* The USB controller: its start, its interrupt and the bus's reset. */
#include "usb.h"

#define MUX_TO_PHY (USB_USB_MUXING_TO_PHY | USB_USB_MUXING_SOFTCON)

#define REVISION_B0_OR_B1 1u
#define DEBUG_DP_PIN 15u
#define MAX_RESET_US 200000u
#define FORCED_IDLE_US 1000u

static volatile bool has_host;

bool usb_has_host(void) { return has_host; }

void usb_start(const uint8_t id[FLASH_ID_BYTES])
{
    usb_set_serial_number(id);
    reset_blocks(RESETS_RESET_USBCTRL);
    for (uint32_t offset = 0; offset < USB_RAM_BYTES; offset += 4u) {
        *(volatile uint32_t *)usb_ram(offset) = 0;
    }
    USB_USB_MUXING = MUX_TO_PHY;
    /* The Pico's VBUS does not reach the controller, which would wait for it. */
    USB_USB_PWR = USB_USB_PWR_VBUS_DETECT | USB_USB_PWR_VBUS_DETECT_OVERRIDE_EN;
    USB_MAIN_CTRL = USB_MAIN_CTRL_CONTROLLER_EN;
    USB_SIE_CTRL = USB_SIE_CTRL_EP0_INT_1BUF;
    USB_INTE = USB_INTE_BUFF_STATUS | USB_INTE_BUS_RESET | USB_INTE_SETUP_REQ;

    irq_set_priority(IRQ_USBCTRL_IRQ, PRIORITY_LINK);
    irq_enable(IRQ_USBCTRL_IRQ);
    SET_BITS(USB_SIE_CTRL, USB_SIE_CTRL_PULLUP_EN);
}

/* Erratum RP2040-E5: after a reset, the first two revisions wait for 800 us of idle bus, which a busy hub never gives.
 * So for a millisecond the controller is shown an idle bus, through the debug input of GP15. The pin is not driven. */
static void force_idle_bus(void)
{
    const uint32_t start_us = TIMER_TIMERAWL;
    const uint32_t pad = PADS_BANK0_GPIO(DEBUG_DP_PIN);
    const uint32_t function = IO_BANK0_GPIO_CTRL(DEBUG_DP_PIN);

    while (!(USB_SIE_STATUS & USB_SIE_STATUS_LINE_STATE(3u))) {
        if (TIMER_TIMERAWL - start_us > MAX_RESET_US) {
            return;
        }
    }
    SET_BITS(PADS_BANK0_GPIO(DEBUG_DP_PIN), PADS_BANK0_GPIO_PUE | PADS_BANK0_GPIO_PDE);
    IO_BANK0_GPIO_CTRL(DEBUG_DP_PIN) = IO_BANK0_GPIO_CTRL_FUNCSEL(IO_BANK0_GPIO_CTRL_FUNCSEL_USB_MUXING_DIGITAL_DP) |
                                       IO_BANK0_GPIO_CTRL_OEOVER(IO_BANK0_GPIO_CTRL_OEOVER_DISABLE) |
                                       IO_BANK0_GPIO_CTRL_INOVER(IO_BANK0_GPIO_CTRL_INOVER_HIGH);
    /* The host must go on seeing the pull-up meanwhile. */
    SET_BITS(USB_USBPHY_DIRECT, USB_USBPHY_DIRECT_DP_PULLUP_EN);
    SET_BITS(USB_USBPHY_DIRECT_OVERRIDE, USB_USBPHY_DIRECT_OVERRIDE_DP_PULLUP_EN_OVERRIDE_EN);
    USB_USB_MUXING = USB_USB_MUXING_TO_DIGITAL_PAD | USB_USB_MUXING_SOFTCON;

    wait_us(FORCED_IDLE_US);

    USB_USB_MUXING = MUX_TO_PHY;
    CLEAR_BITS(USB_USBPHY_DIRECT_OVERRIDE, USB_USBPHY_DIRECT_OVERRIDE_DP_PULLUP_EN_OVERRIDE_EN);
    IO_BANK0_GPIO_CTRL(DEBUG_DP_PIN) = function;
    PADS_BANK0_GPIO(DEBUG_DP_PIN) = pad;
}

static void bus_reset(void)
{
    CLEAR_BITS(USB_SIE_STATUS, USB_SIE_STATUS_BUS_RESET);
    control_bus_reset();
    if ((SYSINFO_CHIP_ID & SYSINFO_CHIP_ID_REVISION(15u)) == SYSINFO_CHIP_ID_REVISION(REVISION_B0_OR_B1)) {
        force_idle_bus();
    }
}

/* If several events wait, a finished buffer is the oldest, and a request the newest. */
void usb_handler(void)
{
    const uint32_t events = USB_INTS;

    if (events & USB_INTE_DEV_SOF) {
        data_start_of_frame();
    }
    if (events & USB_INTE_BUFF_STATUS) {
        const uint32_t finished = USB_BUFF_STATUS;
        CLEAR_BITS(USB_BUFF_STATUS, finished);
        if (finished & USB_BUFF_STATUS_EP0_IN) {
            control_sent();
        }
        if (finished & USB_BUFF_STATUS_EP0_OUT) {
            control_received();
        }
    }
    if (events & USB_INTE_BUS_RESET) {
        bus_reset();
    }
    if (events & USB_INTE_SETUP_REQ) {
        CLEAR_BITS(USB_SIE_STATUS, USB_SIE_STATUS_SETUP_REC);
        has_host = true;
        control_setup();
    }
    data_serve();
}
