/* What a host sends, on its way: the transport's three lanes, a bandwidth that the host's
 * connections share, and then the delay. */
#ifndef UNIT_SIM_UPLINK_H
#define UNIT_SIM_UPLINK_H

#include "unit/sim/sim.h"

struct send_queue {
    struct packet *packets;
    size_t bytes;
};

/* One side of one connection. It is open for as long as its link points to it. */
struct end {
    struct link *link; /* NULL until the listener has accepted */
    struct end *far;
    uint64_t last_arrival, stalled_until;
    uint64_t cut_since; /* it has been sending into a partition */
    struct link_traffic traffic;
    struct send_queue lanes[LANES];
    bool bulk_is_next, waits;
    struct end *prev, *next; /* among those that wait for the uplink */
};

struct link {
    struct host *host;
    link_id id;
    uint16_t port; /* 0 if it was accepted */
    bool used, gone;
    unsigned failures, redials;
    struct end *end;
};

struct links {
    struct link **items;
    size_t count, capacity;
    struct end *waiting; /* the first is sending */
    size_t sending_bytes;
    int sending_lane;
    uint64_t received_at, sent_at;
};

static inline bool is_open(const struct end *end) {
    return end->link && end->link->end == end;
}

void uplinks_begin(void);
void uplinks_end(void);

/* One way. `to` may be NULL. */
uint64_t uplink_delay(const struct host *from, const struct host *to);
/* How much later than usual a message, or the news of a broken connection, may come. */
uint64_t uplink_lateness(void);
/* For the bandwidth alone. */
uint64_t uplink_copy_us(size_t bytes);

void uplink_send(struct end *end, const struct message *message, bool urgent);
bool uplink_has_room(const struct end *end);
bool uplink_is_congested(const struct end *end);
/* Of all the links together. */
struct link_traffic uplink_traffic(const struct links *links);

#endif
