/* Answers other nodes' fetches of chosen entries and of snapshot chunks. */
#ifndef PAXOS_LOG_SERVER_H
#define PAXOS_LOG_SERVER_H

#include "paxos/journal.h"

struct log_server {
    int reads;         /* at the store */
    uint64_t moved_at; /* when the oldest of them came to the front */
};

void log_server_on_fetch(struct node *node, link_id link, const struct message *message);
void log_server_on_fetch_chunk(struct node *node, link_id link, const struct message *message);
/* Only to learn whether the chunk can be read. */
void log_server_try_chunk(struct node *node, const struct snapshot *snapshot, uint64_t number);
void log_server_read_done(struct node *node, struct job *job);
void log_server_chunk_done(struct node *node, struct job *job);

#endif
