/* Messages that wait inside the node, in order. Starts zeroed. */
#ifndef PAXOS_CONTEXT_MAILBOX_H
#define PAXOS_CONTEXT_MAILBOX_H

#include "paxos/node.h"

struct letter {
    link_id link;
    struct message message;
};

struct mailbox {
    struct letter *letters;
    size_t count, capacity;
};

/* Keeps a copy. Like a network, it drops the message when it is full or memory is short. */
void mailbox_add(struct mailbox *mailbox, link_id link, const struct message *message);
/* Drops the letters and keeps their room. */
void mailbox_empty(struct mailbox *mailbox);
void mailbox_free(struct mailbox *mailbox);

#endif
