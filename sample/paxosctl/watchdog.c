#include "watchdog.h"

#include "program.h"

static const double WARNING_SECONDS = 3;

static double timeout;
static bool (*is_stuck)(void);
static void (*give_up)(void);
static struct event *restart_event, *warning_timer, *timeout_timer;
static bool progressed;

static void restart(int descriptor, short what, void *arg) {
    progressed = false;
    program_await(warning_timer, WARNING_SECONDS);
    if (timeout > 0)
        program_await(timeout_timer, timeout);
}

static void on_warning(int descriptor, short what, void *arg) {
    if (progressed)
        return;
    if (is_stuck())
        cli_say("still waiting for the cluster; 'paxosctl status %s' says why",
                program.config_path);
    else
        program_await(warning_timer, WARNING_SECONDS);
}

static void on_timeout(int descriptor, short what, void *arg) {
    if (!progressed)
        give_up();
}

void watchdog_note_progress(void) {
    if (!progressed)
        event_active(restart_event, 0, 0);
    progressed = true;
}

void watchdog_start(double seconds, bool (*stuck)(void), void (*on_give_up)(void)) {
    timeout = seconds;
    is_stuck = stuck;
    give_up = on_give_up;
    restart_event = program_event(-1, 0, restart);
    warning_timer = program_event(-1, 0, on_warning);
    timeout_timer = program_event(-1, 0, on_timeout);
    watchdog_note_progress();
}
