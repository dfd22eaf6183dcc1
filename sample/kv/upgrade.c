#include "upgrade.h"

#include "program.h"
#include "table.h"

#include <stdio.h>
#include <string.h>

#define ROLL_CALL "kv2?"
#define ANSWER "kv2=" /* and the replica's id */
#define UPGRADE "kv2!"

/* Answers go stale, since a replica may be put back to the old release. */
enum { ROLL_CALL_SECONDS = 5, MAX_REPLICAS = 128 };

static enum { QUIET, CALLING, LISTENING, UPGRADING } state;
static bool is_member[MAX_REPLICAS], has_answered[MAX_REPLICAS], answering;
static struct event *expiry;
static fpaxos_room_fn *retry;

static bool submit(const char *value, fpaxos_done_fn *done) {
    return fpaxos_submit(program.node, value, strlen(value), 0, done, NULL) == FPAXOS_OK;
}

static int first_silent(void) {
    for (int id = 0; id < MAX_REPLICAS; id++)
        if (is_member[id] && !has_answered[id])
            return id;
    return -1;
}

static void count_answers(void) {
    if (state == LISTENING && first_silent() < 0 && submit(UPGRADE, NULL))
        state = UPGRADING;
}

static void on_survey(enum fpaxos_result result, const struct fpaxos_status *status, void *arg) {
    program_await(expiry, ROLL_CALL_SECONDS);
    if (result != FPAXOS_OK)
        return;
    memset(is_member, 0, sizeof is_member);
    for (size_t i = 0; i < fpaxos_status_member_count(status); i++) {
        const struct fpaxos_member *member = fpaxos_status_member(status, i);
        if (fpaxos_member_role(member) == FPAXOS_REPLICA)
            is_member[fpaxos_member_id(member)] = true;
    }
    state = LISTENING;
    count_answers();
}

static void on_called(enum fpaxos_result result, uint64_t index, void *arg) {
    memset(has_answered, 0, sizeof has_answered);
    if (result != FPAXOS_OK || fpaxos_survey(program.node, 0, on_survey, NULL) != FPAXOS_OK)
        program_await(expiry, 0.1);
}

static void on_expiry(int descriptor, short what, void *arg) {
    state = QUIET;
    retry(NULL);
}

static void on_answered(enum fpaxos_result result, uint64_t index, void *arg) {
    answering = false;
}

void upgrade_init(fpaxos_room_fn *callback) {
    retry = callback;
    expiry = program_event(-1, 0, on_expiry);
}

void upgrade_begin(void) {
    if (state == QUIET && submit(ROLL_CALL, on_called))
        state = CALLING;
}

void upgrade_deliver(const char *value) {
    if (table_is_upgraded())
        return;
    if (strcmp(value, ROLL_CALL) == 0 && !answering) {
        char answer[16];
        sprintf(answer, ANSWER "%d", (int)program.id);
        answering = submit(answer, on_answered);
    } else if (strncmp(value, ANSWER, strlen(ANSWER)) == 0) {
        unsigned long id = strtoul(value + strlen(ANSWER), NULL, 10);
        if (id < MAX_REPLICAS)
            has_answered[id] = true;
        count_answers();
    } else if (strcmp(value, UPGRADE) == 0) {
        table_upgrade();
        cli_say("every replica knows INCRBY; do not start kv 1.0.0 in this cluster again");
        fpaxos_save_snapshot(program.node); /* an old kv stops when it meets this one */
        event_active(expiry, EV_TIMEOUT, 0);
    }
}

const char *upgrade_obstacle(void) {
    static char text[128];
    if (state == CALLING || first_silent() < 0)
        return fpaxos_result_text(FPAXOS_TIMED_OUT);
    sprintf(text, "the first INCRBY needs every replica, and %d is down or runs kv 1.0.0",
            first_silent());
    return text;
}
