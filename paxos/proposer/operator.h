/* The leader's side of an operator's commands, which the operator repeats until they end. */
#ifndef PAXOS_PROPOSER_OPERATOR_H
#define PAXOS_PROPOSER_OPERATOR_H

#include "paxos/peers/peers.h"

struct proposer;

struct reconfiguration {
    struct roster target; /* kept only while an operator keeps asking for it */
    uint64_t staged_at, asked_at;
    uint64_t command_id, command_since; /* the last command that asked, and since when */
};

struct transfer {
    uint64_t first_asked_at, asked_at; /* in a spell of requests */
};

bool operator_is_served(const struct proposer *proposer);
void operator_report(struct proposer *proposer, link_id link, struct progress progress,
                     const char *reason);
void operator_refuse(struct proposer *proposer, link_id link, uint64_t id, const char *reason);

/* In reconfiguration.c. */
void reconfiguration_on_command(struct proposer *proposer, link_id link,
                                const struct message *message);
void reconfiguration_step(struct proposer *proposer);
void reconfiguration_stop(struct proposer *proposer);

/* In transfer.c. */
/* Whether that proposer reaches the acceptors that it would need. */
bool transfer_could_elect(const struct proposer *proposer, int id);
void transfer_invite(struct proposer *proposer, int successor, struct take_over take_over);
void transfer_on_command(struct proposer *proposer, link_id link, const struct message *message);

#endif
