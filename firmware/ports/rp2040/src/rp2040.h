/* The RP2040's registers, as far as this port uses them. The names are those of the vendor's SVD file:
 * PERIPHERAL_REGISTER, then _FIELD, then _VALUE. A register that takes a number has it left out of its name. */
#ifndef RP2040_H
#define RP2040_H

#include "cortex_m.h"

/* Every register but SIO's has aliases that set or clear bits in one write. */
#define SETTER(reg) REG((uintptr_t)&(reg) + 0x2000u)
#define SET_BITS(reg, bits) (SETTER(reg) = (bits))
#define CLEARER(reg) REG((uintptr_t)&(reg) + 0x3000u)
#define CLEAR_BITS(reg, bits) (CLEARER(reg) = (bits))
#define ADDRESS_OF(object) ((uint32_t)(uintptr_t)&(object))

#define IRQ_TIMER_IRQ_0 0u
#define IRQ_PWM_IRQ_WRAP 4u
#define IRQ_USBCTRL_IRQ 5u
#define IRQ_UART0_IRQ 20u

/* ---- Flash ---- */

#define SSI_CTRLR0 REG(0x18000000u)
#define SSI_CTRLR0_DFS_32(value) ((value) << 16)
#define SSI_SSIENR REG(0x18000008u)
#define SSI_SSIENR_SSI_EN (1u << 0)
#define SSI_SR REG(0x18000028u)
#define SSI_SR_RFNE (1u << 3)
#define SSI_DR0 REG(0x18000060u)

#define IO_QSPI_GPIO_QSPI_SS_CTRL REG(0x4001800Cu)
#define IO_QSPI_GPIO_QSPI_SS_CTRL_OUTOVER(value) ((value) << 8)
#define IO_QSPI_GPIO_QSPI_SS_CTRL_OUTOVER_LOW 2u
#define IO_QSPI_GPIO_QSPI_SS_CTRL_OUTOVER_HIGH 3u

/* ---- Resets, clocks and the watchdog ---- */

#define SYSINFO_CHIP_ID REG(0x40000000u)
#define SYSINFO_CHIP_ID_REVISION(value) ((value) << 28)

#define RESETS_RESET REG(0x4000C000u)
#define RESETS_RESET_ADC (1u << 0)
#define RESETS_RESET_BUSCTRL (1u << 1)
#define RESETS_RESET_DMA (1u << 2)
#define RESETS_RESET_IO_BANK0 (1u << 5)
#define RESETS_RESET_PADS_BANK0 (1u << 8)
#define RESETS_RESET_PLL_SYS (1u << 12)
#define RESETS_RESET_PLL_USB (1u << 13)
#define RESETS_RESET_PWM (1u << 14)
#define RESETS_RESET_SYSINFO (1u << 19)
#define RESETS_RESET_TIMER (1u << 21)
#define RESETS_RESET_UART0 (1u << 22)
#define RESETS_RESET_USBCTRL (1u << 24)
#define RESETS_RESET_DONE REG(0x4000C008u)

#define PSM_WDSEL REG(0x40010008u)
#define PSM_WDSEL_ROSC (1u << 0)
#define PSM_WDSEL_XOSC (1u << 1)
#define PSM_WDSEL_PROC1 (1u << 16) /* the last stage */

#define CLOCKS_CLK_REF_CTRL REG(0x40008030u)
#define CLOCKS_CLK_REF_CTRL_SRC(value) ((value) << 0)
#define CLOCKS_CLK_REF_CTRL_SRC_ROSC_CLKSRC_PH 0u
#define CLOCKS_CLK_REF_CTRL_SRC_XOSC_CLKSRC 2u
#define CLOCKS_CLK_REF_DIV REG(0x40008034u)
#define CLOCKS_CLK_REF_DIV_INT(value) ((value) << 8)
#define CLOCKS_CLK_REF_SELECTED REG(0x40008038u) /* one bit for each source */
#define CLOCKS_CLK_SYS_CTRL REG(0x4000803Cu)
#define CLOCKS_CLK_SYS_CTRL_SRC (1u << 0)
#define CLOCKS_CLK_SYS_CTRL_SRC_CLK_REF 0u
#define CLOCKS_CLK_SYS_CTRL_SRC_CLKSRC_CLK_SYS_AUX 1u
#define CLOCKS_CLK_SYS_CTRL_AUXSRC(value) ((value) << 5)
#define CLOCKS_CLK_SYS_CTRL_AUXSRC_CLKSRC_PLL_SYS 0u
#define CLOCKS_CLK_SYS_DIV REG(0x40008040u)
#define CLOCKS_CLK_SYS_DIV_INT(value) ((value) << 8)
#define CLOCKS_CLK_SYS_SELECTED REG(0x40008044u)
#define CLOCKS_CLK_PERI_CTRL REG(0x40008048u)
#define CLOCKS_CLK_PERI_CTRL_AUXSRC(value) ((value) << 5)
#define CLOCKS_CLK_PERI_CTRL_AUXSRC_CLK_SYS 0u
#define CLOCKS_CLK_PERI_CTRL_ENABLE (1u << 11)
#define CLOCKS_CLK_USB_CTRL REG(0x40008054u)
#define CLOCKS_CLK_USB_CTRL_AUXSRC(value) ((value) << 5)
#define CLOCKS_CLK_USB_CTRL_AUXSRC_CLKSRC_PLL_USB 0u
#define CLOCKS_CLK_USB_CTRL_ENABLE (1u << 11)
#define CLOCKS_CLK_USB_DIV REG(0x40008058u)
#define CLOCKS_CLK_USB_DIV_INT(value) ((value) << 8)
#define CLOCKS_CLK_ADC_CTRL REG(0x40008060u)
#define CLOCKS_CLK_ADC_CTRL_AUXSRC(value) ((value) << 5)
#define CLOCKS_CLK_ADC_CTRL_AUXSRC_CLKSRC_PLL_USB 0u
#define CLOCKS_CLK_ADC_CTRL_AUXSRC_ROSC_CLKSRC_PH 2u
#define CLOCKS_CLK_ADC_CTRL_ENABLE (1u << 11)
#define CLOCKS_CLK_ADC_DIV REG(0x40008064u)
#define CLOCKS_CLK_ADC_DIV_INT(value) ((value) << 8)
#define CLOCKS_CLK_SYS_RESUS_CTRL REG(0x40008078u)

#define XOSC_CTRL REG(0x40024000u)
#define XOSC_CTRL_FREQ_RANGE(value) ((value) << 0)
#define XOSC_CTRL_FREQ_RANGE_1_15MHZ 0xAA0u
#define XOSC_CTRL_ENABLE(value) ((value) << 12)
#define XOSC_CTRL_ENABLE_ENABLE 0xFABu
#define XOSC_STATUS REG(0x40024004u)
#define XOSC_STATUS_STABLE (1u << 31)
#define XOSC_STARTUP REG(0x4002400Cu)
#define XOSC_STARTUP_DELAY(value) ((value) << 0) /* in 256 periods of the crystal */

/* PLL 0 is the system's and PLL 1 is USB's. */
#define PLL_CS(pll) REG(0x40028000u + 0x4000u * (pll))
#define PLL_CS_REFDIV(value) ((value) << 0)
#define PLL_CS_LOCK (1u << 31)
#define PLL_PWR(pll) REG(0x40028004u + 0x4000u * (pll))
#define PLL_PWR_PD (1u << 0)
#define PLL_PWR_POSTDIVPD (1u << 3)
#define PLL_PWR_VCOPD (1u << 5)
#define PLL_FBDIV_INT(pll) REG(0x40028008u + 0x4000u * (pll))
#define PLL_PRIM(pll) REG(0x4002800Cu + 0x4000u * (pll))
#define PLL_PRIM_POSTDIV2(value) ((value) << 12)
#define PLL_PRIM_POSTDIV1(value) ((value) << 16)

#define BUSCTRL_BUS_PRIORITY REG(0x40030000u)
#define BUSCTRL_BUS_PRIORITY_DMA_R (1u << 8)
#define BUSCTRL_BUS_PRIORITY_DMA_W (1u << 12)

#define TIMER_ALARM0 REG(0x40054010u)
#define TIMER_TIMERAWL REG(0x40054028u) /* microseconds */
#define TIMER_DBGPAUSE REG(0x4005402Cu)
#define TIMER_INTR REG(0x40054034u)
#define TIMER_INTR_ALARM_0 (1u << 0)
#define TIMER_INTE REG(0x40054038u)
#define TIMER_INTE_ALARM_0 (1u << 0)

#define WATCHDOG_CTRL REG(0x40058000u)
#define WATCHDOG_CTRL_ENABLE (1u << 30)
#define WATCHDOG_CTRL_TRIGGER (1u << 31)
#define WATCHDOG_LOAD REG(0x40058004u)
#define WATCHDOG_REASON REG(0x40058008u)
#define WATCHDOG_SCRATCH4 REG(0x4005801Cu)
#define WATCHDOG_TICK REG(0x4005802Cu)
#define WATCHDOG_TICK_CYCLES(value) ((value) << 0)
#define WATCHDOG_TICK_ENABLE (1u << 9)

/* ---- Pins ---- */

#define IO_BANK0_GPIO_CTRL(pin) REG(0x40014004u + 8u * (pin))
#define IO_BANK0_GPIO_CTRL_FUNCSEL(value) ((value) << 0)
#define IO_BANK0_GPIO_CTRL_FUNCSEL_UART0 2u /* TX on GP0, and RX on GP1 */
#define IO_BANK0_GPIO_CTRL_FUNCSEL_SIO 5u
#define IO_BANK0_GPIO_CTRL_FUNCSEL_USB_MUXING_DIGITAL_DP 8u /* on GP15 */
#define IO_BANK0_GPIO_CTRL_OEOVER(value) ((value) << 12)
#define IO_BANK0_GPIO_CTRL_OEOVER_DISABLE 2u
#define IO_BANK0_GPIO_CTRL_INOVER(value) ((value) << 16)
#define IO_BANK0_GPIO_CTRL_INOVER_HIGH 3u

#define PADS_BANK0_GPIO(pin) REG(0x4001C004u + 4u * (pin))
#define PADS_BANK0_GPIO_SCHMITT (1u << 1)
#define PADS_BANK0_GPIO_PDE (1u << 2)
#define PADS_BANK0_GPIO_PUE (1u << 3)
#define PADS_BANK0_GPIO_DRIVE(value) ((value) << 4)
#define PADS_BANK0_GPIO_DRIVE_2MA 0u
#define PADS_BANK0_GPIO_DRIVE_4MA 1u
#define PADS_BANK0_GPIO_IE (1u << 6)
#define PADS_BANK0_GPIO_OD (1u << 7)

#define SIO_GPIO_IN REG(0xD0000004u)
#define SIO_GPIO_OUT_SET REG(0xD0000014u)
#define SIO_GPIO_OUT_CLR REG(0xD0000018u)
#define SIO_GPIO_OE_SET REG(0xD0000024u)

/* ---- Sampling ---- */

#define ADC_CS REG(0x4004C000u)
#define ADC_CS_EN (1u << 0)
#define ADC_CS_START_ONCE (1u << 2)
#define ADC_CS_START_MANY (1u << 3)
#define ADC_CS_READY (1u << 8)
#define ADC_CS_ERR (1u << 9)
#define ADC_CS_ERR_STICKY (1u << 10) /* writing 1 clears it */
#define ADC_CS_AINSEL(value) ((value) << 12)
#define ADC_CS_RROBIN(value) ((value) << 16) /* a bit for each input */
#define ADC_RESULT REG(0x4004C004u)
#define ADC_FCS REG(0x4004C008u)
#define ADC_FCS_EN (1u << 0)
#define ADC_FCS_ERR (1u << 2)
#define ADC_FCS_DREQ_EN (1u << 3)
#define ADC_FCS_EMPTY (1u << 8)
#define ADC_FCS_OVER (1u << 11) /* writing 1 clears it */
#define ADC_FCS_THRESH(value) ((value) << 24)
#define ADC_FIFO REG(0x4004C00Cu)
#define ADC_FIFO_ERR (1u << 15)
#define ADC_DIV REG(0x4004C010u)
#define ADC_DIV_INT(value) ((value) << 8)

#define PWM_CH_CSR(slice) REG(0x40050000u + 0x14u * (slice))
#define PWM_CH_CSR_EN (1u << 0)
#define PWM_CH_DIV(slice) REG(0x40050004u + 0x14u * (slice))
#define PWM_CH_DIV_INT(value) ((value) << 4)
#define PWM_CH_CTR(slice) REG(0x40050008u + 0x14u * (slice))
#define PWM_CH_TOP(slice) REG(0x40050010u + 0x14u * (slice))
#define PWM_EN REG(0x400500A0u) /* these three have a bit for each slice */
#define PWM_INTR REG(0x400500A4u)
#define PWM_INTE REG(0x400500A8u)

#define DMA_CH_READ_ADDR(channel) REG(0x50000000u + 0x40u * (channel))
#define DMA_CH_WRITE_ADDR(channel) REG(0x50000004u + 0x40u * (channel))
#define DMA_CH_TRANS_COUNT(channel) REG(0x50000008u + 0x40u * (channel))
#define DMA_CH_CTRL_TRIG(channel) REG(0x5000000Cu + 0x40u * (channel))
#define DMA_CH_CTRL_TRIG_EN (1u << 0)
#define DMA_CH_CTRL_TRIG_DATA_SIZE(value) ((value) << 2)
#define DMA_CH_CTRL_TRIG_DATA_SIZE_SIZE_HALFWORD 1u
#define DMA_CH_CTRL_TRIG_DATA_SIZE_SIZE_WORD 2u
#define DMA_CH_CTRL_TRIG_INCR_READ (1u << 4)
#define DMA_CH_CTRL_TRIG_INCR_WRITE (1u << 5)
#define DMA_CH_CTRL_TRIG_RING_SIZE(value) ((value) << 6) /* log2 of the bytes */
#define DMA_CH_CTRL_TRIG_RING_SEL (1u << 10)             /* the ring is where it writes */
#define DMA_CH_CTRL_TRIG_CHAIN_TO(value) ((value) << 11)
#define DMA_CH_CTRL_TRIG_TREQ_SEL(value) ((value) << 15)
#define DMA_CH_CTRL_TRIG_TREQ_SEL_PWM_WRAP0 24u
#define DMA_CH_CTRL_TRIG_TREQ_SEL_ADC 36u
#define DMA_CH_CTRL_TRIG_TREQ_SEL_PERMANENT 63u
#define DMA_CH_AL1_CTRL(channel) REG(0x50000010u + 0x40u * (channel)) /* CTRL_TRIG, without starting the channel */
#define DMA_CH_AL1_TRANS_COUNT_TRIG(channel) REG(0x5000001Cu + 0x40u * (channel))

/* ---- The UART ---- */

#define UART0_UARTDR REG(0x40034000u)
#define UART0_UARTFR REG(0x40034018u)
#define UART0_UARTFR_RXFE (1u << 4)
#define UART0_UARTFR_TXFF (1u << 5)
#define UART0_UARTIBRD REG(0x40034024u)
#define UART0_UARTFBRD REG(0x40034028u)
#define UART0_UARTLCR_H REG(0x4003402Cu)
#define UART0_UARTLCR_H_FEN (1u << 4)
#define UART0_UARTLCR_H_WLEN(value) ((value) << 5)
#define UART0_UARTCR REG(0x40034030u)
#define UART0_UARTCR_UARTEN (1u << 0)
#define UART0_UARTCR_TXE (1u << 8)
#define UART0_UARTCR_RXE (1u << 9)
#define UART0_UARTIMSC REG(0x40034038u)
#define UART0_UARTIMSC_RXIM (1u << 4)
#define UART0_UARTIMSC_TXIM (1u << 5)
#define UART0_UARTIMSC_RTIM (1u << 6)
#define UART0_UARTICR REG(0x40034044u)
#define UART0_UARTICR_TXIC (1u << 5)

/* ---- USB ---- */

#define USB_ADDR_ENDP REG(0x50110000u)
#define USB_MAIN_CTRL REG(0x50110040u)
#define USB_MAIN_CTRL_CONTROLLER_EN (1u << 0)
#define USB_SOF_RD REG(0x50110048u) /* the frame's number; reading it clears DEV_SOF */
#define USB_SIE_CTRL REG(0x5011004Cu)
#define USB_SIE_CTRL_PULLUP_EN (1u << 16)
#define USB_SIE_CTRL_EP0_INT_1BUF (1u << 29)
#define USB_SIE_STATUS REG(0x50110050u)
#define USB_SIE_STATUS_LINE_STATE(value) ((value) << 2) /* 0 while the bus is being reset */
#define USB_SIE_STATUS_SETUP_REC (1u << 17)
#define USB_SIE_STATUS_BUS_RESET (1u << 19)
#define USB_BUFF_STATUS REG(0x50110058u)
#define USB_BUFF_STATUS_EP0_IN (1u << 0)
#define USB_BUFF_STATUS_EP0_OUT (1u << 1)
#define USB_EP_STALL_ARM REG(0x50110068u)
#define USB_EP_STALL_ARM_EP0_IN (1u << 0)
#define USB_EP_STALL_ARM_EP0_OUT (1u << 1)
#define USB_USB_MUXING REG(0x50110074u)
#define USB_USB_MUXING_TO_PHY (1u << 0)
#define USB_USB_MUXING_TO_DIGITAL_PAD (1u << 2)
#define USB_USB_MUXING_SOFTCON (1u << 3)
#define USB_USB_PWR REG(0x50110078u)
#define USB_USB_PWR_VBUS_DETECT (1u << 2)
#define USB_USB_PWR_VBUS_DETECT_OVERRIDE_EN (1u << 3)
#define USB_USBPHY_DIRECT REG(0x5011007Cu)
#define USB_USBPHY_DIRECT_DP_PULLUP_EN (1u << 1)
#define USB_USBPHY_DIRECT_OVERRIDE REG(0x50110080u)
#define USB_USBPHY_DIRECT_OVERRIDE_DP_PULLUP_EN_OVERRIDE_EN (1u << 2)
#define USB_INTE REG(0x50110090u)
#define USB_INTE_BUFF_STATUS (1u << 4)
#define USB_INTE_BUS_RESET (1u << 12)
#define USB_INTE_SETUP_REQ (1u << 16)
#define USB_INTE_DEV_SOF (1u << 17)
#define USB_INTS REG(0x50110098u) /* has the bits of INTE */

/* The controller's RAM. The words for an OUT endpoint follow those for the IN endpoint of the same number. */
#define DPRAM_SETUP_PACKET_LOW REG(0x50100000u)
#define DPRAM_SETUP_PACKET_HIGH REG(0x50100004u)
#define DPRAM_EP_IN_CONTROL(endpoint) REG(0x50100000u + 8u * (endpoint))
#define DPRAM_EP_IN_CONTROL_BUFFER_ADDRESS(value) ((value) << 0)
#define DPRAM_EP_IN_CONTROL_ENDPOINT_TYPE(value) ((value) << 26)
#define DPRAM_EP_IN_CONTROL_ENDPOINT_TYPE_BULK 2u
#define DPRAM_EP_IN_CONTROL_ENDPOINT_TYPE_INTERRUPT 3u
#define DPRAM_EP_IN_CONTROL_INTERRUPT_PER_BUFF (1u << 29)
#define DPRAM_EP_IN_CONTROL_DOUBLE_BUFFERED (1u << 30)
#define DPRAM_EP_IN_CONTROL_ENABLE (1u << 31)
#define DPRAM_EP_OUT_CONTROL(endpoint) REG(0x50100004u + 8u * (endpoint))
#define DPRAM_EP_IN_BUFFER_CONTROL(endpoint) REG(0x50100080u + 8u * (endpoint))
#define DPRAM_EP_IN_BUFFER_CONTROL_LENGTH_0(value) ((value) << 0)
#define DPRAM_EP_IN_BUFFER_CONTROL_AVAILABLE_0 (1u << 10)
#define DPRAM_EP_IN_BUFFER_CONTROL_STALL (1u << 11)
#define DPRAM_EP_IN_BUFFER_CONTROL_RESET (1u << 12) /* go back to the first of two buffers */
#define DPRAM_EP_IN_BUFFER_CONTROL_PID_0 (1u << 13)
#define DPRAM_EP_IN_BUFFER_CONTROL_FULL_0 (1u << 15)
#define DPRAM_EP_OUT_BUFFER_CONTROL(endpoint) REG(0x50100084u + 8u * (endpoint))

#endif
