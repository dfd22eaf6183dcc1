/* The leader's queue of submitted runs: in order for each session, and each run once. */
#ifndef PAXOS_INTAKE_H
#define PAXOS_INTAKE_H

#include "paxos/log/sessions.h"
#include "paxos/node.h"

struct queued_run {
    struct submit submit;
    struct blob *values;
    struct queued_run *prev, *next;
};

struct intake {
    struct queued_run *queue;
    size_t bytes;
    struct sessions pending; /* with runs that are queued or proposed, but not yet chosen */
};

void intake_on_submit(struct node *node, link_id link, const struct message *message);
void intake_note_chosen(struct node *node, const struct blob *blob);
/* Proposes what is waiting. With `even_nothing`, at least one batch, if need be an empty one. */
void intake_step(struct node *node, bool even_nothing);
void intake_stop(struct node *node);

#endif
