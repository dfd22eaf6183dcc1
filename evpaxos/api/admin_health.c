/* The gate of an operator's procedures. */
#include "evpaxos/api/admin.h"

#include <string.h>

static bool has_member(const struct fpaxos_status *status, int id) {
    for (size_t i = 0; i < status->member_count; i++)
        if (status->members[i].id == id)
            return true;
    return false;
}

static void name_the_unwell(struct admin *admin) {
    for (size_t i = 0; i < admin->status->member_count; i++) {
        const struct fpaxos_member *member = &admin->status->members[i];
        const char *condition = fpaxos_member_condition(member);
        if (strcmp(condition, member->role == FPAXOS_PROPOSER ? "up" : "voting") != 0)
            admin_find(admin, "%s %d at %s: %s", role_name(member->role), member->id,
                       member->address, condition);
    }
}

static bool is_choosing(struct admin *admin, bool committed) {
    const struct fpaxos_status *status = admin->status;
    struct error why;
    if (status->leader < 0)
        error_set(&why, "there is no leader");
    else if (status->obstacle)
        error_set(&why, "%d leads, but %s", status->leader, status->obstacle);
    else if (!committed)
        error_set(&why, "%d leads, but did not commit in time", status->leader);
    else
        return true;
    return admin_fail(admin, FPAXOS_REFUSED, "values are not being chosen: %s", why.text);
}

static void judge_loss(struct admin *admin, int without) {
    int leader = admin->status->leader;
    struct outlook outlook = without < 0 ? node_outlook_without_leader(admin->core)
                                         : node_outlook(admin->core, without, without);
    struct error lost;
    error_set(&lost, without < 0 ? "the leader, %d" : "member %d", without < 0 ? leader : without);
    const char *lack = NULL;
    if (!outlook.chooses && (without < 0 || without == leader))
        lack = "no other proposer reaches enough voting acceptors to be elected";
    else if (!outlook.chooses)
        lack = "no proposer would reach a Q2 of voting acceptors";
    else if (!outlook.keeps_state)
        lack = "no other member has the application's state";
    if (lack)
        admin_fail(admin, FPAXOS_REFUSED,
                   "values are being chosen, but the cluster would not survive the loss of %s: %s",
                   lost.text, lack);
    else
        admin_find(admin, "Healthy: values are being chosen, and still would be without %s.",
                   lost.text);
}

static void check(struct admin *admin, int without) {
    if (without != -1 && !has_member(admin->status, without)) {
        admin_fail(admin, FPAXOS_INVALID, "the cluster has no member %d", without);
        return;
    }
    node_commit_before_reads(admin->core);
    bool committed = admin_read(admin);
    if (!admin_survey(admin))
        return;
    name_the_unwell(admin);
    if (is_choosing(admin, committed))
        judge_loss(admin, without);
}

enum fpaxos_result fpaxos_admin_health(const char *config_path, int without,
                                       const struct fpaxos_options *options, unsigned timeout_ms,
                                       fpaxos_report_fn *report) {
    struct admin admin;
    if (admin_open(&admin, config_path, options, timeout_ms, report))
        check(&admin, without);
    return admin_close(&admin);
}
