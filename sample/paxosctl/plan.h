/* `paxosctl plan`: where the members are, the rules to choose from, and what each would give. */
#ifndef PAXOSCTL_PLAN_H
#define PAXOSCTL_PLAN_H

#include <fpaxos/quorum.h>

enum {
    MAX_PLANNED = 64, /* members; the work grows with their fifth power */
    MAX_NAME = 96,
    MAX_RULE = 1024,
    ZONE_US = 5000, /* members that are this near share a zone */
    NOBODY = -1,
};

/* Replica, acceptor and proposer ID are all at site ID, and so are the clients that name it. */
struct sites {
    int count, proposers;
    char names[MAX_PLANNED][MAX_NAME]; /* may be empty */
    int64_t round_trip_us[MAX_PLANNED][MAX_PLANNED];
    int clients[MAX_PLANNED]; /* how many are at each */
    int zones, zone[MAX_PLANNED];
};

/* From the simplest on. */
enum rule_kind { RULE_MAJORITIES, RULE_SIZE, RULE_ZONES, RULE_CONFIGURED };

struct rule {
    enum rule_kind kind;
    char title[MAX_NAME];
    char q2[MAX_RULE]; /* as quorum-2 takes it; empty for the configured rule */
    bool announce;
    struct fpaxos_quorums *quorums;
    int failures, lost_disks; /* that it always survives */
    bool survives_zone;
};

/* A leader, the Q2 that it asks, and the time from a client's submit until it hears back. */
struct placement {
    int leader; /* NOBODY if none can be elected */
    bool q2[FPAXOS_MAX_ACCEPTORS];
    double client_us[MAX_PLANNED], mean_us;
};

struct plan {
    const struct rule *rule;
    struct placement first;
    struct placement next; /* the best once that leader is lost */
    int64_t election_us;   /* the next leader's round trip to the last acceptor that it needs */
};

struct ranking {
    struct sites sites;
    int survive;
    struct rule *rules;
    struct plan *plans; /* each rule with each leader, the fastest first */
    int rule_count, plan_count;
    /* The first that survives enough, or NULL; the first of those that also survives a zone's loss,
     * or NULL; and the first with majorities. */
    const struct plan *best, *best_for_zones, *majorities;
};

/* Both fill in the names and round trips of `sites->count` members. False after saying why not. */
bool read_round_trips(struct sites *sites, const char *path);
bool measure_round_trips(struct sites *sites);

/* Finds the zones, and lists the rules. Takes over `configured`. False after saying why not. */
bool list_rules(struct ranking *ranking, struct fpaxos_quorums *configured);
void rank_plans(struct ranking *ranking);

void print_ranking_text(const struct ranking *ranking);
void print_ranking_json(const struct ranking *ranking);

#endif
