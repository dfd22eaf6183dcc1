#include "app.h"

#include <errno.h>
#include <ftw.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

struct fixture fixture;

enum { LONGEST_TURN_US = 10000 };

static int holders[PORTS];
static struct event *tick;
/* turn_end_us is 0 on other threads, whose clock is left alone. */
static _Thread_local uint64_t turn_end_us, stalled_us;

int __real_clock_gettime(clockid_t clock, struct timespec *time);

uint64_t real_us(void) {
    struct timespec now;
    __real_clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
}

static uint64_t now_us(void) {
    uint64_t now = real_us() - stalled_us;
    if (!turn_end_us || now <= turn_end_us)
        return now;
    stalled_us += now - turn_end_us;
    return turn_end_us++; /* still creeping, so that later events have later times */
}

int __wrap_clock_gettime(clockid_t clock, struct timespec *time) {
    if (clock != CLOCK_MONOTONIC || !turn_end_us)
        return __real_clock_gettime(clock, time);
    uint64_t now = now_us();
    *time = (struct timespec){(time_t)(now / 1000000), (long)(now % 1000000 * 1000)};
    return 0;
}

static void begin_turn(void) {
    if (!fixture.real_clock)
        turn_end_us = now_us() + LONGEST_TURN_US;
}

void use_real_clock(void) {
    fixture.real_clock = true;
    turn_end_us = stalled_us = 0;
}

static struct sockaddr_in loopback(int port) {
    return (struct sockaddr_in){.sin_family = AF_INET,
                                .sin_port = htons((uint16_t)port),
                                .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
}

/* A socket that is bound but does not listen keeps the port from others, yet lets a node have it.
 */
static int hold_port(int port, int *holder) {
    struct sockaddr_in address = loopback(port);
    socklen_t size = sizeof address;
    *holder = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    bool held = port <= UINT16_MAX && bind(*holder, (struct sockaddr *)&address, size) == 0 &&
                getsockname(*holder, (struct sockaddr *)&address, &size) == 0 &&
                evutil_make_listen_socket_reuseable(*holder) == 0;
    return held ? ntohs(address.sin_port) : 0;
}

static void release_ports(void) {
    for (int i = 0; i < PORTS; i++)
        close(holders[i]);
}

static bool hold_ports(void) {
    fixture.first_port = hold_port(0, &holders[0]);
    bool held = fixture.first_port != 0;
    for (int i = 1; i < PORTS; i++)
        held &= hold_port(held ? fixture.first_port + i : 0, &holders[i]) != 0;
    if (!held)
        release_ports();
    return held;
}

static void on_tick(evutil_socket_t unused, short events, void *arg) {
    (void)unused, (void)events, (void)arg;
}

int fixture_setup(void **state) {
    (void)state;
    fixture = (struct fixture){.base = event_base_new(), .directory = "/tmp/fpaxos-api-XXXXXX"};
    tick = event_new(fixture.base, -1, EV_PERSIST, on_tick, NULL);
    if (event_add(tick, &(struct timeval){0, 5000}) != 0 || !mkdtemp(fixture.directory) ||
        chdir(fixture.directory) != 0)
        return -1;
    begin_turn();
    /* The connections of earlier tests may keep most ports in TIME_WAIT, for a minute. */
    for (uint64_t end = real_us() + 90000000; real_us() < end; usleep(100))
        if (hold_ports())
            return 0;
    return -1;
}

static int remove_path(const char *path, const struct stat *status, int kind, struct FTW *walk) {
    (void)status, (void)kind, (void)walk;
    return remove(path);
}

int fixture_teardown(void **state) {
    (void)state;
    close_apps();
    event_free(tick);
    int left = event_base_get_num_events(fixture.base, EVENT_BASE_COUNT_ADDED);
    event_base_free(fixture.base);
    release_ports();
    return chdir("/") || nftw(fixture.directory, remove_path, 16, FTW_DEPTH | FTW_PHYS) || left;
}

void configure(int replicas, const char *more) {
    FILE *text = fmemopen(fixture.config, sizeof fixture.config, "w");
    assert_non_null(text);
    for (int id = 0; id < replicas; id++)
        fprintf(text, "replica %d 127.0.0.1 %d\n", id, fixture.first_port + id);
    for (; *more; more++) {
        if (*more == '@')
            fprintf(text, "127.0.0.1 %d", fixture.first_port + *++more - '0');
        else
            fputc(*more, text);
    }
    fclose(text);
    FILE *file = fopen(CONFIG_PATH, "w");
    assert_non_null(file);
    fputs(fixture.config, file);
    assert_int_equal(fclose(file), 0);
}

uint64_t now_ms(void) {
    return now_us() / 1000;
}

void run_once(void) {
    begin_turn();
    assert_int_equal(event_base_loop(fixture.base, EVLOOP_ONCE), 0);
}

void run_for(unsigned ms) {
    for (uint64_t end = now_ms() + ms; now_ms() < end;)
        run_once();
}

int connect_to(int port) {
    struct sockaddr_in address = loopback(port);
    int connection = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (connection < 0 || connect(connection, (struct sockaddr *)&address, sizeof address) == 0)
        return connection;
    close(connection);
    return -1;
}

static bool read_to_end(int connection, char *text, size_t size) {
    size_t used = strlen(text);
    ssize_t got = recv(connection, text + used, size - used - 1, MSG_DONTWAIT);
    if (got > 0)
        text[used + (size_t)got] = '\0';
    return got == 0 || (got < 0 && errno != EAGAIN);
}

const char *exchange(int port, const char *request) {
    static char response[1 << 16];
    int connection = -1;
    RUN_UNTIL((connection = connect_to(port)) >= 0);
    assert_int_equal(send(connection, request, strlen(request), MSG_NOSIGNAL), strlen(request));
    response[0] = '\0';
    RUN_UNTIL(read_to_end(connection, response, sizeof response));
    close(connection);
    return response;
}

void assert_contains(const char *text, const char *part) {
    if (!strstr(text, part))
        fail_msg("\"%s\" is not in \"%s\"", part, text);
}
