#include "logger.h"

#include "config.h"
#include "engine/dr_internal.h"
#include "log.h"
#include "log_commands.h"
#include "port.h"
#include "usb.h"

/* A computer needs a few tenths of a second to address a new device. Until then the stream waits in RAM, so that
 * plugging the board in adds nothing to the log. A longer wait would add to what a power cut may cost. */
#define HOLD_OFF_US 1000000u

/* An alarm rings only if the timer passes through its time, so that must not be past by when it is set. */
#define MIN_ALARM_US 20u

static enum { HOLDING_OFF, LOGGING, FINISHING, HANDED_OVER } phase;
static uint32_t start_us, flash_due_us;
static uint8_t run_tag;
static bool had_usb_power; /* it stays false on a board that cannot sense it */

static void hand_over(void)
{
    log_end();
    phase = HANDED_OVER;
}

static void end_hold_off(uint32_t now_us)
{
    if (usb_has_host()) {
        hand_over();
    } else if (now_us - start_us >= HOLD_OFF_US && log_settle(now_us) == 0) {
        log_begin(now_us);
        phase = LOGGING;
    }
}

void logger_start(void)
{
    start_us = TIMER_TIMERAWL;
    log_mount();
    run_tag = (uint8_t)(log_runs() + 1u);
    TIMER_INTE = TIMER_INTE_ALARM_0;
    irq_set_priority(IRQ_TIMER_IRQ_0, PRIORITY_LINK);
    irq_enable(IRQ_TIMER_IRQ_0);

    while (!log_ready() && !usb_has_host()) {
        board_feed_watchdog();
        if (phase == HOLDING_OFF) {
            end_hold_off(TIMER_TIMERAWL);
        }
        flash_due_us = dr_min(log_poll(TIMER_TIMERAWL), HOLD_OFF_US / 10u);
        interrupts_off();
        if (logger_idle()) {
            wait_for_interrupt();
        }
        interrupts_on();
    }
}

static void log_stream(uint32_t now_us)
{
    if (phase == LOGGING && (usb_has_host() || log_stopped())) {
        sampler_stop();
        dr_finish(&engine);
        phase = FINISHING;
    }
    log_append(read_stream, now_us);
    if (phase == FINISHING && (!dr_unsent(&engine) || log_stopped())) {
        log_flush();
        if (log_saved() && usb_has_host()) {
            hand_over();
        }
    }
}

/* A board on a battery goes back to logging when its cable is pulled. It does so by a restart, which the boot ROM
 * cannot do while the flash is busy. */
static void restart_if_unplugged(uint32_t now_us)
{
    if (had_usb_power && !board_has_usb_power() && log_settle(now_us) == 0) {
        board_restart();
    }
}

void logger_poll(void)
{
    const uint32_t now_us = TIMER_TIMERAWL;

    had_usb_power = had_usb_power || board_has_usb_power();
    if (phase == HANDED_OVER) {
        restart_if_unplugged(now_us);
    } else {
        dr_set_run_tag(&engine, run_tag);
        if (phase == HOLDING_OFF) {
            end_hold_off(now_us);
        } else {
            log_stream(now_us);
        }
    }
    flash_due_us = log_commands_replying ? LOG_NEVER : log_poll(now_us);
}

bool logger_has_handed_over(void) { return phase == HANDED_OVER; }

bool logger_idle(void)
{
    if (flash_due_us < MIN_ALARM_US) {
        return false;
    }
    if (flash_due_us != LOG_NEVER) {
        TIMER_ALARM0 = TIMER_TIMERAWL + flash_due_us;
    }
    return true;
}

void alarm_handler(void) { TIMER_INTR = TIMER_INTR_ALARM_0; }
