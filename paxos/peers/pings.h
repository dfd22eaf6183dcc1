/* Pings, and the statuses that answer them: how a node asks for pre-votes, subscribes to the log,
 * and finds who is ahead of it. */
#ifndef PAXOS_PEERS_PINGS_H
#define PAXOS_PEERS_PINGS_H

#include "paxos/peers/detector.h"

struct pings {
    struct context *context;
    struct peers *peers;
    struct detector *detector;

    uint64_t stamp_offset; /* so that an answer to an earlier life is not taken as fresh */
    uint64_t sent_at, interval;
    uint64_t flags; /* last subscribed to */
    bool requested, surveys, wants_round_trips, has_state, keeps_outlines;
    uint64_t values;  /* submitted, and not yet reported to the leader */
    uint64_t busy_at; /* this node last waited for a submit or a read */
    uint64_t read_at; /* and for a read */
};

void pings_start(struct pings *pings);
void pings_note_state(struct pings *pings, bool has_state);
void pings_step(struct pings *pings, bool leading, bool pre_voting);
/* Pings all, within a few milliseconds. */
void pings_soon(struct pings *pings);
/* The same, and asks for their round trips too. */
void pings_survey(struct pings *pings);
/* Pings all at once, and again at growing intervals while this node has no leader or campaigns. */
void pings_hurry(struct pings *pings);
void pings_send(struct pings *pings, struct peer *peer);
void pings_on_link_up(struct pings *pings, struct peer *peer);
void pings_note_busy(struct pings *pings);
void pings_note_reading(struct pings *pings);
void pings_note_values(struct pings *pings, uint64_t count);
/* Whether a value that is sent now needs a receipt, since this node may not see its outline. */
bool pings_want_receipt(const struct pings *pings);
/* While values that were sent without that are in flight. */
void pings_keep_outlines(struct pings *pings, bool keep);
/* Whether this node is a client that does not follow the log at present. */
static inline bool pings_take_receipts(const struct pings *pings) {
    return pings->flags == PING_WANTS_LEADER;
}
/* For a message that a status will answer. */
uint64_t pings_stamp(const struct pings *pings);

/* When the message with this stamp was sent; 0 if this node sent no such one. */
uint64_t pings_time_of(const struct pings *pings, uint64_t stamp);

/* Sends the newest membership to a node that knows only an earlier epoch. */
void pings_tell_members(struct pings *pings, link_id link, uint64_t their_epoch);
void pings_on_status(struct pings *pings, struct peer *peer, const struct message *message);

#endif
