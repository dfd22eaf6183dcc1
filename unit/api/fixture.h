/* What each test runs in: one event loop, a scratch directory, and ports on loopback.
 *
 * On the loop's thread, the library's clock moves at most 10 ms in each turn of the loop. So the
 * nodes never see the process stall: on the memory store, all that are opened together found the
 * cluster, and an idle leader stays. Disks, libevent, and other threads and processes keep real
 * time. */
#ifndef UNIT_API_FIXTURE_H
#define UNIT_API_FIXTURE_H

#include <event2/event.h>
#include <fpaxos.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

enum { PORTS = 12, TIMEOUT_MS = 60000 };

struct fixture {
    struct event_base *base;
    char directory[64]; /* also the working directory */
    int first_port;     /* of PORTS consecutive ones that nobody else is given */
    char config[4096];  /* saved as CONFIG_PATH */
    bool real_clock;
};
extern struct fixture fixture;

#define CONFIG_PATH "paxos.conf"

int fixture_setup(void **state);
int fixture_teardown(void **state);
#define FIXTURE_TEST(test) cmocka_unit_test_setup_teardown(test, fixture_setup, fixture_teardown)

/* Replica i is at first_port + i. In `more`, "@N" stands for the address at first_port + N. */
void configure(int replicas, const char *more);

/* For the rest of this test, the nodes see all the time that passes. */
void use_real_clock(void);
/* By the nodes' clock. */
uint64_t now_ms(void);
uint64_t real_us(void);
/* Runs the loop once, for a few milliseconds at most. */
void run_once(void);
void run_for(unsigned ms);
#define RUN_UNTIL(condition)                                                                       \
    for (uint64_t give_up = now_ms() + TIMEOUT_MS; !(condition); run_once())                       \
        if (now_ms() > give_up)                                                                    \
    fail_msg("waited in vain for %s", #condition)

/* A connected socket, or -1. */
int connect_to(int port);
/* Sends the request, and runs the loop until the server closes. The next call reuses the text. */
const char *exchange(int port, const char *request);
void assert_contains(const char *text, const char *part);

#endif
