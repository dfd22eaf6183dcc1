#include "evpaxos/host/own_loop.h"
#include "evpaxos/os/clock.h"

#include <errno.h>
#include <event2/event.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/timerfd.h>
#include <unistd.h>

#define NO_ALARM UINT64_MAX
enum { AT_ONCE = 1 };

struct own_loop {
    struct event_base *base;
    int epoll; /* libevent's */
    /* A timerfd within that epoll, which stands in for libevent's timers between runs. */
    int alarm;
    uint64_t alarm_due;
    struct event *alarm_event;
    struct event *present; /* a timer that is only added to read libevent's clock */
    bool watched, running, freed;
};

static void on_alarm(evutil_socket_t alarm, short events, void *context) {
    (void)events;
    struct own_loop *loop = context;
    uint64_t expirations;
    if (read(alarm, &expirations, sizeof expirations) > 0)
        loop->alarm_due = NO_ALARM;
}

/* An alarm that is too early costs one idle run, which is cheaper than moving it every time. */
static bool ring_by(struct own_loop *loop, uint64_t due) {
    if (due >= loop->alarm_due)
        return true;
    struct itimerspec time = {.it_value = {(time_t)(due / 1000000), (long)(due % 1000000 * 1000)}};
    if (timerfd_settime(loop->alarm, TFD_TIMER_ABSTIME, &time, NULL) != 0)
        return false;
    loop->alarm_due = due;
    return true;
}

void own_loop_ring(struct own_loop *loop) {
    if (loop->watched && !loop->running)
        ring_by(loop, AT_ONCE);
}

static struct event_base *new_epoll_base(void) {
    struct event_config *config = event_config_new();
    if (!config)
        return NULL;
    /* libevent's coarse clock would lag behind the alarm, which would then ring again and again. */
    int flags = EVENT_BASE_FLAG_NOLOCK | EVENT_BASE_FLAG_IGNORE_ENV | EVENT_BASE_FLAG_PRECISE_TIMER;
    bool configured = event_config_set_flag(config, flags) == 0 &&
                      event_config_require_features(config, EV_FEATURE_O1) == 0;
    struct event_base *base = configured ? event_base_new_with_config(config) : NULL;
    event_config_free(config);
    return base;
}

/* Fails without effect on any descriptor but the one epoll that holds the alarm. */
static bool holds_alarm(int candidate, int alarm) {
    struct epoll_event as_it_is = {.events = EPOLLIN, .data.fd = alarm};
    return epoll_ctl(candidate, EPOLL_CTL_MOD, alarm, &as_it_is) == 0;
}

/* libevent does not tell. `likely` is right unless another thread has opened or closed a file. */
static int find_epoll(int likely, int alarm) {
    if (holds_alarm(likely, alarm))
        return likely;
    for (int candidate = 0, end = getdtablesize(); candidate < end; candidate++)
        if (holds_alarm(candidate, alarm))
            return candidate;
    return -1;
}

static bool start(struct own_loop *loop) {
    loop->alarm = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC);
    int lowest_free = loop->alarm < 0 ? -1 : fcntl(loop->alarm, F_DUPFD_CLOEXEC, 0);
    if (lowest_free < 0)
        return false;
    close(lowest_free);
    loop->base = new_epoll_base();
    if (!loop->base)
        return false;
    loop->alarm_event = event_new(loop->base, loop->alarm, EV_READ | EV_PERSIST, on_alarm, loop);
    loop->present = evtimer_new(loop->base, NULL, NULL);
    if (!loop->alarm_event || !loop->present || event_add(loop->alarm_event, NULL) != 0)
        return false;
    loop->epoll = find_epoll(lowest_free, loop->alarm);
    return loop->epoll >= 0;
}

struct own_loop *own_loop_new(struct error *error) {
    struct own_loop *loop = malloc(sizeof *loop);
    if (loop)
        *loop = (struct own_loop){.alarm_due = NO_ALARM};
    if (loop && start(loop))
        return loop;
    error_set(error, "cannot make an event loop: %s", strerror(errno));
    own_loop_free(loop);
    return NULL;
}

void own_loop_free(struct own_loop *loop) {
    if (!loop)
        return;
    if (loop->running) {
        loop->freed = true;
        event_base_loopbreak(loop->base);
        return;
    }
    if (loop->alarm_event)
        event_free(loop->alarm_event);
    if (loop->present)
        event_free(loop->present);
    if (loop->base)
        event_base_free(loop->base);
    if (loop->alarm >= 0)
        close(loop->alarm);
    free(loop);
}

struct event_base *own_loop_base(const struct own_loop *loop) {
    return loop->base;
}

int own_loop_descriptor(struct own_loop *loop) {
    loop->watched = true;
    own_loop_ring(loop);
    return loop->epoll;
}

static int note_earliest(const struct event_base *base, const struct event *event, void *context) {
    (void)base;
    uint64_t *earliest = context;
    struct timeval time;
    if (event_pending(event, EV_TIMEOUT, &time)) {
        uint64_t due = (uint64_t)time.tv_sec * 1000000 + (uint64_t)time.tv_usec;
        *earliest = due < *earliest ? due : *earliest;
    }
    return 0;
}

/* libevent gives its timers in the time of day, which may jump. So they are measured against a
 * timer that is due now. */
static bool set_alarm(struct own_loop *loop) {
    if (event_base_get_num_events(loop->base, EVENT_BASE_COUNT_ACTIVE) > 0)
        return ring_by(loop, AT_ONCE);
    uint64_t now = NO_ALARM, due = NO_ALARM;
    if (event_add(loop->present, &(struct timeval){0}) != 0)
        return false;
    note_earliest(loop->base, loop->present, &now);
    event_del(loop->present);
    event_base_foreach_event(loop->base, note_earliest, &due);
    return due == NO_ALARM || ring_by(loop, due > now ? clock_us() + (due - now) : AT_ONCE);
}

enum own_loop_result own_loop_run(struct own_loop *loop, bool wait) {
    if (loop->running)
        return OWN_LOOP_RAN;
    loop->running = true;
    bool ran = event_base_loop(loop->base, EVLOOP_ONCE | (wait ? 0 : EVLOOP_NONBLOCK)) >= 0;
    loop->running = false;
    if (loop->freed) {
        own_loop_free(loop);
        return OWN_LOOP_FREED;
    }
    return ran && (!loop->watched || set_alarm(loop)) ? OWN_LOOP_RAN : OWN_LOOP_FAILED;
}
