/* A trim that is confirmed. It goes to each acceptor, so it also frees disks that are too full for
 * an election. */
#include "evpaxos/api/admin.h"

/* Returns how many acceptors that are up have yet to agree. */
static int ask_the_rest(struct admin *admin, uint64_t index) {
    int asked = 0;
    const struct fpaxos_member *member;
    for (int id = 0; (member = admin_acceptor(admin, id)); id++)
        if (member->up && member->status.trim_index < index &&
            !(member->status.flags & STATUS_DIVERGED))
            asked += node_ask(admin->core, id, &(struct message){MESSAGE_TRIM, .trim = {index}});
    host_wake(admin->host);
    return asked;
}

static void confirm(struct admin *admin, uint64_t index) {
    int agreed = 0, id = 0;
    for (const struct fpaxos_member *member; (member = admin_acceptor(admin, id)); id++)
        agreed += member->up && member->status.trim_index >= index;
    if (agreed)
        admin_find(admin, "%d of %d acceptors may now drop the values up to %" PRIu64 ".", agreed,
                   id, index);
    else
        admin_fail(admin, FPAXOS_REFUSED,
                   "no acceptor agreed; under TLS, this takes an operator's certificate");
}

static void trim(struct admin *admin, uint64_t index) {
    /* Safety: a trim beyond the log would drop values that nobody has seen yet. */
    if (index > admin->status->index) {
        admin_fail(admin, FPAXOS_INVALID, "there is no value %" PRIu64 ": the log ends at %" PRIu64,
                   index, admin->status->index);
        return;
    }
    uint64_t deadline = clock_us() + admin->timeout_us;
    while (ask_the_rest(admin, index) && clock_us() < deadline)
        if (!admin_survey(admin))
            return;
    confirm(admin, index);
}

enum fpaxos_result fpaxos_admin_trim(const char *config_path, uint64_t index,
                                     const struct fpaxos_options *options, unsigned timeout_ms,
                                     fpaxos_report_fn *report) {
    struct admin admin;
    if (admin_open(&admin, config_path, options, timeout_ms, report))
        trim(&admin, index);
    return admin_close(&admin);
}
