/* The figures behind `paxosctl check` and `paxosctl quorum`. */
#ifndef PAXOSCTL_QUORUM_H
#define PAXOSCTL_QUORUM_H

#include <fpaxos/quorum.h>

enum { NEEDS = FPAXOS_NEED_REGISTRY + 1 };

struct acceptors {
    int size;
    bool has[FPAXOS_MAX_ACCEPTORS];
};

struct figures {
    bool present;
    struct acceptors smallest, blocking;
    double risk;
    bool has_load;
    double load[FPAXOS_MAX_ACCEPTORS];
    bool smallest_exact, blocking_exact, risk_exact, load_exact;
};

struct report {
    struct fpaxos_quorums *quorums;
    int count, grid_columns;
    bool announce;
    struct figures of[NEEDS];

    double failure;
    bool down_given;
    struct acceptors down;
    bool can_elect, can_replicate, can_fail_over;
    /* With quorum-announce, a yes may hold for only some of the Q2s that a leader can announce. */
    bool elect_depends, replicate_depends;
};

/* Reads the file and finds the smallest and the blocking sets. False after saying why not. */
bool report_open(struct report *report, const char *config_path);
/* Adds risks and loads, and what `down` leaves possible. False after saying why not. */
bool report_complete(struct report *report);

static inline int resilience_of(const struct figures *figures) {
    return figures->blocking.size - 1;
}

/* What the quorums need and survive, in a few sentences. */
void print_survival(const struct report *report);
void print_ids(const struct acceptors *set);
void print_report_text(const struct report *report);
void print_report_json(const struct report *report);

#endif
