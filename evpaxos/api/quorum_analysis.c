#include "evpaxos/api/quorum.h"

#include "evpaxos/config/config.h"
#include "paxos/quorum/analysis.h"

#include <evpaxos/config.h>
#include <fpaxos/quorum.h>

#include <stdio.h>
#include <stdlib.h>

enum { NEEDS = FPAXOS_NEED_REGISTRY + 1, MAX_WARNINGS = MAX_CONFIG_WARNINGS + 4 };

struct fpaxos_quorums {
    int acceptors, grid_columns;
    struct rule rules[NEEDS]; /* empty for a need that the config does not have */
    int groups[NEEDS];
    struct error warnings[MAX_WARNINGS];
    size_t warning_count;
};

static void add_majority(struct rule *rule, struct acceptor_set group) {
    rule_add(rule, group, set_size(group) / 2 + 1);
}

static void add_phases(struct rule *rule, const struct quorum_system *system, bool both) {
    const struct gate *q1 = quorum_rule(system, PHASE_1), *q2 = quorum_rule(system, PHASE_2);
    if (!gate_compare(q1, q2)) {
        rule_add_copy(rule, q1);
        return;
    }
    uint32_t at = rule_open(rule, NO_ACCEPTORS);
    rule_add_copy(rule, q1);
    rule_add_copy(rule, q2);
    rule_close(rule, at, both ? 2 : 1);
}

/* As in docs/protocol.md: the registry, a member of the old Q2, and a new set to announce. */
static bool add_announced_failover(struct rule *rule, const struct membership *membership) {
    struct acceptor_set announced;
    bool exact;
    if (!analyze_smallest(quorum_rule(membership->quorums, PHASE_2), &announced, &exact))
        return false;
    uint32_t all = rule_open(rule, NO_ACCEPTORS);
    add_majority(rule, membership->registry);
    rule_add(rule, announced, 1);
    add_phases(rule, membership->quorums, false);
    rule_close(rule, all, 3);
    return true;
}

static bool build_needs(struct fpaxos_quorums *quorums, const struct membership *membership) {
    struct rule *rules = quorums->rules, *failover = &rules[FPAXOS_NEED_FAILOVER];
    add_majority(&rules[FPAXOS_NEED_MAJORITY], set_of_first(quorums->acceptors));
    rule_add_copy(&rules[FPAXOS_NEED_Q1], quorum_rule(membership->quorums, PHASE_1));
    rule_add_copy(&rules[FPAXOS_NEED_Q2], quorum_rule(membership->quorums, PHASE_2));
    failover->unbounded = true;
    if (membership->announce) {
        add_majority(&rules[FPAXOS_NEED_REGISTRY], membership->registry);
        if (!add_announced_failover(failover, membership))
            return false;
    } else {
        add_phases(failover, membership->quorums, true);
    }
    for (int need = 0; need < NEEDS; need++)
        if (rules[need].failure)
            return false;
    return true;
}

static bool find_grid(struct fpaxos_quorums *quorums, const struct quorum_system *system) {
    int count = quorums->acceptors;
    for (int columns = 2; columns < count; columns++) {
        if (count % columns)
            continue;
        struct quorum_system *grid = quorum_system_grid(count, columns, count / columns, NULL);
        if (!grid)
            return false;
        if (quorum_system_fingerprint(grid) == quorum_system_fingerprint(system))
            quorums->grid_columns = columns;
        quorum_system_free(grid);
    }
    return true;
}

static struct error *next_warning(struct fpaxos_quorums *quorums) {
    INVARIANT(quorums->warning_count < MAX_WARNINGS);
    return &quorums->warnings[quorums->warning_count++];
}

static void find_warnings(struct fpaxos_quorums *quorums, const struct evpaxos_config *config) {
    const struct membership *membership = config->membership;
    for (size_t i = 0; i < config->warning_count; i++)
        *next_warning(quorums) = config->warnings[i];

    enum backend backend = config->storage_backend;
    if (backend == BACKEND_MEMORY || config->trash_files)
        error_set(next_warning(quorums), "%s, so a restart counts as a lost disk",
                  backend == BACKEND_MEMORY ? "the store is in memory"
                                            : "acceptor-trash-files is on");
    else if ((backend == BACKEND_BDB && !config->bdb_sync) ||
             (backend == BACKEND_LMDB && !config->lmdb_sync))
        error_set(next_warning(quorums), "sync is off, so a power cut can lose chosen values");

    if (!membership->proposer_count)
        error_set(next_warning(quorums), "there is no proposer, so nothing can be chosen");
    else if (membership->proposer_count == 1 && quorums->acceptors > 1)
        error_set(next_warning(quorums), "there is one proposer, so no other can take over");

    if (!picker_find(config->picker))
        error_set(next_warning(quorums),
                  "the picker \"%s\" is not balanced, random, fastest, fixed or all; a node starts "
                  "only if "
                  "its program registers it",
                  config->picker);

    struct acceptor_set idle =
        set_minus(set_of_first(quorums->acceptors),
                  gate_acceptors(quorums->rules[FPAXOS_NEED_FAILOVER].gates));
    if (set_size(idle) == 1)
        error_set(next_warning(quorums), "acceptor %d is in no quorum", set_next(idle, 0));
    else if (!set_is_empty(idle))
        error_set(next_warning(quorums), "acceptor %d and %d more are in no quorum",
                  set_next(idle, 0), set_size(idle) - 1);
}

static struct fpaxos_quorums *quorums_of(const struct evpaxos_config *config) {
    struct fpaxos_quorums *quorums = calloc(1, sizeof *quorums);
    if (!quorums)
        return NULL;
    quorums->acceptors = config->membership->acceptor_count;
    quorums->groups[FPAXOS_NEED_Q1] = config->group[PHASE_1];
    quorums->groups[FPAXOS_NEED_Q2] = config->group[PHASE_2];
    if (!build_needs(quorums, config->membership) ||
        !find_grid(quorums, config->membership->quorums)) {
        fpaxos_quorums_free(quorums);
        return NULL;
    }
    find_warnings(quorums, config);
    return quorums;
}

struct fpaxos_quorums *fpaxos_quorums_read(const char *config_path, char *error,
                                           size_t error_size) {
    struct error reason;
    struct fpaxos_quorums *quorums = NULL;
    struct evpaxos_config *config = config_read_file(config_path, &reason);
    if (config) {
        quorums = quorums_of(config);
        evpaxos_config_free(config);
    }
    if (!quorums && error)
        snprintf(error, error_size, "%s", config ? "out of memory" : reason.text);
    return quorums;
}

void fpaxos_quorums_free(struct fpaxos_quorums *quorums) {
    for (int need = 0; quorums && need < NEEDS; need++)
        rule_release(&quorums->rules[need]);
    free(quorums);
}

const char *fpaxos_quorums_warning(const struct fpaxos_quorums *quorums, size_t position) {
    return position < quorums->warning_count ? quorums->warnings[position].text : NULL;
}

int fpaxos_quorums_acceptor_count(const struct fpaxos_quorums *quorums) {
    return quorums->acceptors;
}

int fpaxos_quorums_grid_columns(const struct fpaxos_quorums *quorums) {
    return quorums->grid_columns;
}

static const struct gate *rule_of(const struct fpaxos_quorums *quorums, enum fpaxos_need need) {
    return (unsigned)need < NEEDS ? quorums->rules[need].gates : NULL;
}

bool fpaxos_quorums_has_need(const struct fpaxos_quorums *quorums, enum fpaxos_need need) {
    return rule_of(quorums, need) != NULL;
}

bool fpaxos_quorums_is_met(const struct fpaxos_quorums *quorums, enum fpaxos_need need,
                           const bool *up) {
    const struct gate *rule = rule_of(quorums, need);
    return rule && gate_reached(rule, set_of_flags(up, quorums->acceptors));
}

static bool find_set(const struct fpaxos_quorums *quorums, const struct gate *rule,
                     bool (*analyze)(const struct gate *, struct acceptor_set *, bool *),
                     bool *flags, bool *exact) {
    struct acceptor_set set;
    if (!rule || !analyze(rule, &set, exact))
        return false;
    for (int id = 0; id < quorums->acceptors; id++)
        flags[id] = set_has(set, id);
    return true;
}

bool fpaxos_quorums_smallest(const struct fpaxos_quorums *quorums, enum fpaxos_need need, bool *set,
                             bool *exact) {
    return find_set(quorums, rule_of(quorums, need), analyze_smallest, set, exact);
}

bool fpaxos_quorums_blocking(const struct fpaxos_quorums *quorums, enum fpaxos_need need, bool *set,
                             bool *exact) {
    return find_set(quorums, rule_of(quorums, need), analyze_blocking, set, exact);
}

bool fpaxos_quorums_risk(const struct fpaxos_quorums *quorums, enum fpaxos_need need,
                         double failure, double *risk, bool *exact) {
    const struct gate *rule = rule_of(quorums, need);
    return rule && failure >= 0 && failure <= 1 && analyze_risk(rule, failure, risk, exact);
}

bool fpaxos_quorums_load(const struct fpaxos_quorums *quorums, enum fpaxos_need need,
                         double *shares, bool *exact) {
    const struct gate *rule = rule_of(quorums, need);
    if (rule)
        analyze_load(rule, quorums->acceptors, quorums->groups[need], shares, exact);
    return rule != NULL;
}
