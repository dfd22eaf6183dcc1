/* Finds out what is chosen, from votes and commits, and applies it in order. */
#ifndef PAXOS_LEARNER_H
#define PAXOS_LEARNER_H

#include "paxos/log/log_state.h"
#include "paxos/log/window.h"

#include "paxos/node.h"

struct learner {
    uint64_t commit_ballot, commit_slot;
};

void learner_on_value(struct node *node, link_id link, const struct message *message);
void learner_on_vote(struct node *node, link_id link, const struct message *message);
void learner_on_commit(struct node *node, link_id link, const struct message *message);
void learner_note_commit(struct node *node, uint64_t ballot, uint64_t slot);
/* The slot, if it is open to this ballot and there is room for the batch. */
struct slot *learner_room(struct node *node, uint64_t ballot, uint64_t number,
                          const struct blob *batch);
void learner_step(struct node *node);

/* False while the store is too far behind. */
bool learner_can_apply(struct node *node);
/* Applies the next slot. `stored` if the store has this very entry. */
void learner_apply(struct node *node, struct entry entry, bool stored);
/* Goes on from another state, ahead or behind, which it takes over. */
void learner_jump(struct node *node, struct log_state *state);
/* Starts over from an empty log. */
void learner_reset(struct node *node);

#endif
