/* Round trips from a running cluster, as its members measure them. */
#include "plan.h"
#include "program.h"

enum { SURVEY_MS = 2000, SURVEYS = 8 };
/* Members ping each other about once a second, and the best of several looks counts. */
static const double PAUSE_SECONDS = 0.25;

static struct event *pause_timer;
static int surveys;
static struct sites *measured;
static uint64_t best_us[MAX_PLANNED][MAX_PLANNED]; /* 0 until measured */

static void note(const struct fpaxos_status *status) {
    for (int from = 0; from < measured->count; from++)
        for (int to = 0; to < measured->count; to++) {
            uint64_t us = fpaxos_status_round_trip_us(status, (size_t)from, (size_t)to);
            if (us && (!best_us[from][to] || us < best_us[from][to]))
                best_us[from][to] = us;
        }
}

static int fill_in(const struct fpaxos_status *status) {
    for (int id = 0; id < measured->count; id++) {
        const struct fpaxos_member *member = fpaxos_status_member(status, (size_t)id);
        if (!fpaxos_member_is_up(member))
            return cli_fail("member %d does not answer at %s; start it, or give --rtt FILE", id,
                            fpaxos_member_address(member));
    }
    for (int one = 0; one < measured->count; one++)
        for (int other = 0; other < one; other++) {
            uint64_t there = best_us[one][other], back = best_us[other][one];
            if (!there && !back)
                return cli_fail("members %d and %d report no round trip: they cannot reach each "
                                "other, or run release 1.0.0; give --rtt FILE",
                                other, one);
            measured->round_trip_us[one][other] = measured->round_trip_us[other][one] =
                (int64_t)(there && back ? (there + back) / 2 : there + back);
        }
    return EXIT_SUCCESS;
}

static int count_acceptors(const struct fpaxos_status *status, int *up) {
    int count = 0;
    for (const struct fpaxos_member *member;
         (member = fpaxos_status_member(status, (size_t)count)) &&
         fpaxos_member_role(member) != FPAXOS_PROPOSER;
         count++)
        *up += fpaxos_member_is_up(member);
    return count;
}

static void on_survey(enum fpaxos_result result, const struct fpaxos_status *status, void *arg) {
    if (result != FPAXOS_OK) {
        program_stop(cli_fail("%s", fpaxos_result_text(result)));
        return;
    }
    int up = 0, count = count_acceptors(status, &up);
    if (count != measured->count) {
        program_stop(cli_fail("the cluster has %d acceptors, and %s has %d; update the file, or "
                              "give --rtt FILE",
                              count, program.config_path, measured->count));
        return;
    }
    note(status);
    if (++surveys < SURVEYS && up == count)
        program_await(pause_timer, PAUSE_SECONDS);
    else
        program_stop(fill_in(status));
}

static void survey(int descriptor, short what, void *arg) {
    enum fpaxos_result result = fpaxos_survey(program.node, SURVEY_MS, on_survey, NULL);
    if (result != FPAXOS_OK)
        on_survey(result, NULL, NULL);
}

bool measure_round_trips(struct sites *sites) {
    measured = sites;
    program_open_tool(program_options(FPAXOS_CLIENT));
    pause_timer = program_event(-1, 0, survey);
    survey(-1, 0, NULL);
    int status = program_run();
    return program_finish(program.signalled ? EXIT_FAILURE : status) == EXIT_SUCCESS;
}
