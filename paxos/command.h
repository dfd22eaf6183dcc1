/* An operator's requests. Commands are repeated to whoever leads until that leader ends them. */
#ifndef PAXOS_COMMAND_H
#define PAXOS_COMMAND_H

#include "paxos/node.h"

struct command_run {
    bool running;
    struct message request;
    uint64_t ballot, sent_at;
    uint64_t trim_index; /* not yet sent to the acceptors */
};

void command_on_progress(struct node *node, link_id link, const struct message *message);
void command_step(struct node *node);

#endif
