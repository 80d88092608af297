/* Which USART carries the link, with its DMA stream and its pins. The two USARTs have the same fields. */
#ifndef USART_H
#define USART_H

#include "chip.h"

#if LINK_UART
/* USART1, on the headers. Its other RX pin, PA10, has the test signal. */
#define TX_PIN 9u /* of port A; marked D8 */
#define RX_PIN 7u /* of port B; pin 21 of CN7 */
#define TX_PORT(name) GPIOA_##name
#define RX_PORT(name) GPIOB_##name
#define TX_AFR GPIOA_AFRH
#define RX_AFR GPIOB_AFRL

#define USART(name) USART1_##name
#define USART_HZ CPU_HZ
#define USART_CLOCKS RCC_APB2ENR
#define USART_CLOCK RCC_APB2ENR_USART1EN
#define IRQ_RECEIVER IRQ_USART1

/* The ADC's stream is on this controller too, and has the higher priority. */
#define SENDER(name) DMA2_S7##name
#define SENDER_CLOCK RCC_AHB1ENR_DMA2EN
#define SENDER_IFCR DMA2_HIFCR
#define SENDER_FLAGS \
    (DMA2_HIFCR_CFEIF7 | DMA2_HIFCR_CDMEIF7 | DMA2_HIFCR_CTEIF7 | DMA2_HIFCR_CHTIF7 | DMA2_HIFCR_CTCIF7)
#define IRQ_SENDER IRQ_DMA2_STREAM7
#else
/* USART2, which the ST-LINK turns into a USB serial port. */
#define TX_PIN 2u
#define RX_PIN 3u
#define TX_PORT(name) GPIOA_##name
#define RX_PORT(name) GPIOA_##name
#define TX_AFR GPIOA_AFRL
#define RX_AFR GPIOA_AFRL

#define USART(name) USART2_##name
#define USART_HZ APB1_HZ
#define USART_CLOCKS RCC_APB1ENR
#define USART_CLOCK RCC_APB1ENR_USART2EN
#define IRQ_RECEIVER IRQ_USART2

#define SENDER(name) DMA1_S6##name
#define SENDER_CLOCK RCC_AHB1ENR_DMA1EN
#define SENDER_IFCR DMA1_HIFCR
#define SENDER_FLAGS \
    (DMA1_HIFCR_CFEIF6 | DMA1_HIFCR_CDMEIF6 | DMA1_HIFCR_CTEIF6 | DMA1_HIFCR_CHTIF6 | DMA1_HIFCR_CTCIF6)
#define IRQ_SENDER IRQ_DMA1_STREAM6
#endif

/* The same for both. */
#define ALTERNATE_USART 7u
#define CHANNEL_USART_TX 4u

#endif
