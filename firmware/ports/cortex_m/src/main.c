/* The main loop: execute the host's commands, send the stream, sleep. The sampler runs in an interrupt. */
#include "cortex_m.h"
#include "heartbeat.h"
#include "port.h"

/* Rubbish from a host that is trying baud rates must not keep the stream or the watchdog waiting. */
#define MAX_BYTES_PER_PASS 256u

#define WINDOWS_PER_FLASH 20u
#define WINDOWS_PER_BLINK 10u

dr_engine engine;

static void execute_commands(void)
{
    uint8_t byte;

    for (uint32_t taken = 0; taken < MAX_BYTES_PER_PASS && link_receive(&byte); taken++) {
        const dr_command command = dr_receive(&engine, byte);
        if (command == DR_COMMAND_RESTART) {
            sampler_stop();
            dr_obey(&engine);
            if (dr_sampling(&engine)) {
                sampler_start();
            }
        } else if (command == DR_COMMAND_OTHER) {
            sampler_hold();
            dr_obey(&engine);
            sampler_release();
        }
    }
}

/* Reports the load of each window. The LED flashes as a sign of life, and after a window in which the ADC sped up.
 * Once the link has stopped, it blinks evenly instead. */
static void show_activity(void)
{
    static uint32_t windows_to_flash;
    static bool sped_up;

#if DR_SWITCHES
    sped_up = sped_up || (engine.schedule.stride < DR_SLOW_STRIDE && dr_sampling(&engine));
#endif
    if (!heartbeat_window_ended()) {
        return;
    }
    const uint32_t permille = heartbeat_load();

    interrupts_off();
    dr_report_load(&engine, permille);
    interrupts_on();
    board_set_led(link_stopped() ? windows_to_flash % WINDOWS_PER_BLINK < WINDOWS_PER_BLINK / 2u
                                 : sped_up || windows_to_flash == 0);
    windows_to_flash = (windows_to_flash == 0 ? WINDOWS_PER_FLASH : windows_to_flash) - 1u;
    sped_up = false;
}

/* If no frame was closed or encoded since the last call, the engine's buffer is full, and only the link can help. */
bool can_encode_frame(void)
{
    static uint32_t last_progress;
    const uint32_t progress = engine.queue.filling + DR_FRAME_BUFFERS * engine.queue.sending + engine.tx.written;
    const bool progressed = progress != last_progress;

    last_progress = progress;
    return progressed && engine.queue.sending != engine.queue.filling;
}

int main(void)
{
    dr_start(&engine, board_start());
    heartbeat_start();
    sampler_start();
    for (;;) {
        board_feed_watchdog();
        execute_commands();
        link_send();
        show_activity();
        interrupts_off();
        if (link_idle()) {
            heartbeat_sleep();
        }
        interrupts_on();
    }
}
