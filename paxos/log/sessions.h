/* Each client's last sequence number, least recently active first. Starts zeroed. */
#ifndef PAXOS_LOG_SESSIONS_H
#define PAXOS_LOG_SESSIONS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define HASH_NONFATAL_OOM 1
#include <uthash.h>

struct session {
    uint64_t id, last_sequence, last_slot;
    /* In the leader's table of pending ones: where receipts go, and the last batch that wants one.
     */
    uint64_t receipt_link, receipt_sequence;
    struct session *prev, *next;
    UT_hash_handle hh;
};

struct sessions {
    struct session *by_id, *oldest;
    size_t count;
};

struct session *sessions_find(const struct sessions *sessions, uint64_t id);
/* Adds or updates a session, and makes it the most recent. False when memory is short. */
bool sessions_put(struct sessions *sessions, uint64_t id, uint64_t last_sequence, uint64_t slot);
void sessions_remove(struct sessions *sessions, struct session *session);
void sessions_clear(struct sessions *sessions);

#endif
