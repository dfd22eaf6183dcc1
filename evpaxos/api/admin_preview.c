/* What a reconfiguration would change, and who of its target answers. */
#include "evpaxos/api/admin.h"
#include "evpaxos/api/rule_text.h"
#include "evpaxos/config/config.h"

#include <evpaxos/config.h>

/* A member that was started a moment ago gets this long to listen. */
enum { STARTING_US = 1000000, PING_US = 100000 };

struct preview {
    struct admin *admin;
    struct membership *target;
    int changes;
};

/* The seat's holder in the target, as fpaxos_status_member would list it. */
static const char *role_in(const struct membership *members, bool proposer, int id) {
    if (membership_has_replica(members, id))
        return proposer ? NULL : "replica";
    return proposer ? "proposer" : "acceptor";
}

static bool has_answered(const struct preview *preview, bool patient) {
    for (int proposer = 0; proposer < 2; proposer++)
        for (int id = 0; id < membership_count(preview->target, proposer); id++) {
            struct member_view view = node_view_probed(preview->admin->core, proposer, id);
            if (!view.up && (patient || !(view.unreachable || view.heard_at)))
                return false;
        }
    return true;
}

static bool probe(struct preview *preview) {
    struct admin *admin = preview->admin;
    error_set(&admin->progress, "waiting for the target's members");
    node_probe(admin->core, preview->target);
    uint64_t start = clock_us(), pinged_at = 0;
    do {
        if (clock_us() >= pinged_at + PING_US) {
            pinged_at = clock_us();
            node_ping_members(admin->core);
            host_wake(admin->host);
        }
        if (!admin_wait(admin))
            return false;
    } while (clock_us() < start + admin->timeout_us &&
             !has_answered(preview, clock_us() < start + STARTING_US));
    return true;
}

static void show_seat(struct preview *preview, bool proposer, int id) {
    struct admin *admin = preview->admin;
    const struct membership *now = node_view(admin->core).membership, *target = preview->target;
    bool was = id < membership_count(now, proposer), is = id < membership_count(target, proposer);
    const char *old_role = was ? role_in(now, proposer, id) : NULL;
    const char *new_role = is ? role_in(target, proposer, id) : NULL;
    struct member_view old = {0};
    if (was)
        old = node_view_member(admin->core, proposer, id);
    const struct address *address = is ? membership_address(target, proposer, id) : NULL;
    char text[ADDRESS_TEXT_BYTES];
    if (was && is && address_equals(old.address, address)) {
        if (!new_role || address_equals(membership_address(now, proposer, id), address))
            return;
        address_to_text(address, text);
        admin_find(admin, "keeps %s %d, which has moved to %s", new_role, id, text);
        preview->changes++;
        return;
    }
    if (old_role) {
        address_to_text(old.address, text);
        admin_find(admin, "removes %s %d at %s, which is %s", old_role, id, text,
                   old.up ? "up" : "down");
    }
    if (new_role) {
        address_to_text(address, text);
        admin_find(admin, "adds %s %d at %s", new_role, id, text);
    }
    preview->changes++;
}

static void show_changes(struct preview *preview) {
    struct admin *admin = preview->admin;
    const struct membership *now = node_view(admin->core).membership, *target = preview->target;
    for (int proposer = 0; proposer < 2; proposer++)
        for (int id = 0;
             id < membership_count(now, proposer) || id < membership_count(target, proposer); id++)
            show_seat(preview, proposer, id);
    if (membership_fingerprint(now) != membership_fingerprint(target)) {
        struct error before, after;
        rule_text(now, before.text, sizeof before.text / 2);
        rule_text(target, after.text, sizeof after.text / 2);
        admin_find(admin, "changes the quorums from %s to %s", before.text, after.text);
    } else if (!preview->changes) {
        admin_find(admin, "changes no member and no quorum");
    }
}

static bool show_if_silent(struct preview *preview, bool proposer, int id) {
    struct member_view view = node_view_probed(preview->admin->core, proposer, id);
    const char *role = role_in(preview->target, proposer, id);
    if (view.up || !role)
        return false;
    char address[ADDRESS_TEXT_BYTES];
    address_to_text(view.address, address);
    if (view.heard_at && !view.unreachable)
        admin_find(preview->admin, "%s %d does not answer at %s: another node does, with id %d",
                   role, id, address, view.answers_as);
    else
        admin_find(preview->admin, "%s %d does not answer at %s", role, id, address);
    return true;
}

static const char *prospects(const struct preview *preview) {
    const struct membership *target = preview->target;
    struct acceptor_set up = NO_ACCEPTORS;
    for (int id = 0; id < target->acceptor_count; id++)
        if (node_view_probed(preview->admin->core, false, id).up)
            set_add(&up, id);
    if (!membership_can_elect(target, target->announce, up, up))
        return "; the others are no quorum";
    FOR_EACH_ACCEPTOR (id, up) {
        struct acceptor_set rest = set_minus(up, set_of(id));
        if (!membership_can_elect(target, target->announce, rest, rest))
            return "; one more failure could stop the cluster";
    }
    return "";
}

static void show_silent(struct preview *preview) {
    int silent = 0;
    for (int proposer = 0; proposer < 2; proposer++)
        for (int id = 0; id < membership_count(preview->target, proposer); id++)
            silent += show_if_silent(preview, proposer, id);
    if (silent)
        admin_fail(preview->admin, FPAXOS_REFUSED, "%d of the target's members %s not answer%s",
                   silent, silent == 1 ? "does" : "do", prospects(preview));
}

enum fpaxos_result fpaxos_admin_preview(const char *config_path, const char *target_path,
                                        const struct fpaxos_options *options, unsigned timeout_ms,
                                        fpaxos_report_fn *report) {
    struct admin admin;
    struct error why;
    struct evpaxos_config *target = config_read_file(target_path, &why);
    if (admin_open(&admin, config_path, options, timeout_ms, report) &&
        (target || admin_fail(&admin, FPAXOS_INVALID, "%s", why.text)) && target) {
        struct preview preview = {&admin, target->membership, 0};
        if (probe(&preview)) {
            show_changes(&preview);
            show_silent(&preview);
        }
    }
    evpaxos_config_free(target);
    return admin_close(&admin);
}
