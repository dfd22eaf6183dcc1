/* Answers other nodes' fetches of chosen entries and of snapshot chunks. */
#ifndef PAXOS_ACCEPTOR_LOG_SERVER_H
#define PAXOS_ACCEPTOR_LOG_SERVER_H

#include "paxos/learner/snapshots.h"

struct log_server {
    struct context *context;
    const struct log *log;
    struct journal *journal;
    struct snapshots *snapshots;

    int reads;         /* at the store */
    uint64_t moved_at; /* when the oldest of them came to the front */
    struct {
        struct snapshot snapshot;
        uint64_t number, tried_at;
    } unreadable; /* the chunk that made this node give up its snapshot */
};

void log_server_on_fetch(struct log_server *server, link_id link, const struct message *message);
void log_server_on_fetch_chunk(struct log_server *server, link_id link, const struct chunk *wanted);
void log_server_read_done(struct log_server *server, struct job *job);
void log_server_chunk_done(struct log_server *server, struct job *job);
void log_server_step(struct log_server *server);

#endif
