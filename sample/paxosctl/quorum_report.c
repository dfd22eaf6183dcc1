#include "quorum.h"

#include "cli.h"

#include <fpaxos.h>
#include <stdio.h>

static void count_members(struct acceptors *set) {
    for (int id = 0; id < FPAXOS_MAX_ACCEPTORS; id++)
        set->size += set->has[id];
}

static bool out_of_memory(void) {
    cli_say("out of memory");
    return false;
}

bool report_open(struct report *report, const char *config_path) {
    char error[FPAXOS_ERROR_SIZE];
    struct fpaxos_quorums *quorums = fpaxos_quorums_read(config_path, error, sizeof error);
    if (!quorums) {
        cli_say("%s", error);
        return false;
    }
    report->quorums = quorums;
    report->count = fpaxos_quorums_acceptor_count(quorums);
    report->grid_columns = fpaxos_quorums_grid_columns(quorums);
    report->announce = fpaxos_quorums_has_need(quorums, FPAXOS_NEED_REGISTRY);
    for (int need = 0; need < NEEDS; need++) {
        struct figures *of = &report->of[need];
        of->present = fpaxos_quorums_has_need(quorums, need);
        if (!of->present)
            continue;
        if (!fpaxos_quorums_smallest(quorums, need, of->smallest.has, &of->smallest_exact) ||
            !fpaxos_quorums_blocking(quorums, need, of->blocking.has, &of->blocking_exact))
            return out_of_memory();
        count_members(&of->smallest);
        count_members(&of->blocking);
    }
    return true;
}

/* Follows the rules in docs/protocol.md. */
static void judge_failures(struct report *report) {
    bool up[FPAXOS_MAX_ACCEPTORS];
    for (int id = 0; id < FPAXOS_MAX_ACCEPTORS; id++)
        up[id] = !report->down.has[id];
    bool q1 = fpaxos_quorums_is_met(report->quorums, FPAXOS_NEED_Q1, up);
    bool q2 = fpaxos_quorums_is_met(report->quorums, FPAXOS_NEED_Q2, up);
    if (!report->announce) {
        report->can_elect = q1;
        report->can_replicate = q2;
        report->can_fail_over = q1 && q2;
        return;
    }
    bool can_announce =
        fpaxos_quorums_is_met(report->quorums, FPAXOS_NEED_REGISTRY, up) && (q1 || q2);
    report->can_elect = report->can_fail_over = can_announce;
    report->can_replicate = can_announce || q2;
    report->elect_depends =
        can_announce && fpaxos_quorums_is_met(report->quorums, FPAXOS_NEED_Q2, report->down.has);
    report->replicate_depends = q2 && !can_announce;
}

bool report_complete(struct report *report) {
    const struct fpaxos_quorums *quorums = report->quorums;
    for (int need = 0; need < NEEDS; need++) {
        struct figures *of = &report->of[need];
        of->has_load = need <= FPAXOS_NEED_Q2;
        if (of->present &&
            !fpaxos_quorums_risk(quorums, need, report->failure, &of->risk, &of->risk_exact))
            return out_of_memory();
        if (of->has_load && !fpaxos_quorums_load(quorums, need, of->load, &of->load_exact))
            return out_of_memory();
    }
    count_members(&report->down);
    judge_failures(report);
    return true;
}

void print_ids(const struct acceptors *set) {
    for (int id = 0, printed = 0; id < FPAXOS_MAX_ACCEPTORS; id++)
        if (set->has[id])
            printf("%s%d", printed++ ? "," : "", id);
}
