/* The true log of each cluster. An origin is what clusters are founded from: the first config file,
 * or a restored backup. Its log never grows: each founding goes on in a copy. */
#ifndef UNIT_SIM_CLUSTER_H
#define UNIT_SIM_CLUSTER_H

#include "unit/sim/values.h"

struct true_slot {
    struct proposal *proposals; /* the checker's */
    /* The rest is set once the slot is in the chosen prefix. */
    const struct proposal *decided_by; /* NULL if it came with the origin */
    const struct blob *batch;
    uint64_t chain; /* its creator if it took effect, or 0 */
    uint64_t first_index, last_index;
    struct blob *checkpoint; /* the first that any node wrote */
};

struct true_value {
    const struct value *value;
    uint64_t hash;    /* the applications' state after it */
    uint64_t serial;  /* how many values all clusters had chosen before it */
    uint64_t creator; /* of its batch */
};

struct cluster {
    uint64_t id;
    struct cluster *origin; /* NULL in an origin */
    bool adopted;           /* a node has taken it for its own */

    struct true_slot *slots;
    size_t slot_capacity;
    uint64_t chosen;

    struct true_value *values; /* by index */
    uint64_t *indexes;         /* by the value's number */
    size_t value_capacity, index_capacity;
    uint64_t last_index;
    uint64_t trim_index; /* the highest that a user has asked for */

    const struct membership **memberships; /* by epoch */
    size_t membership_capacity;
    uint64_t epoch;         /* that governs the next slot */
    uint64_t working_epoch; /* the newest that has chosen a slot, or the origin's */

    struct announced_q2 *announcements; /* the checker's */
    uint64_t highest_ballot;
    struct cluster *next;
};

/* Makes the first origin, which becomes sim.cluster. */
void clusters_begin(struct membership *config);
void clusters_end(void);
/* Lists them all, oldest first. */
struct cluster *clusters_first(void);
uint64_t clusters_values_chosen(void);
/* Holds a reference until the run ends. */
struct blob *clusters_keep(struct blob *blob);

/* The first origin for id 0. */
struct cluster *cluster_with_id(uint64_t id);
/* By the id that its node has, or its disk while it is down. */
struct cluster *cluster_of(const struct host *host);
/* Whether a node of `from` may come to belong to `to`. */
bool cluster_leads_to(const struct cluster *from, const struct cluster *to);

/* A new origin with the log up to that slot, for the caller to extend and name. */
struct cluster *cluster_copy(const struct cluster *source, uint64_t last_slot);
void cluster_append(struct cluster *cluster, const struct entry *entry);
/* Takes one slot for all of the source's values up to that index. */
void cluster_skip_to(struct cluster *cluster, const struct cluster *source, uint64_t index);
/* The cluster that this batch founds from the origin, or NULL if it has not been decided. */
struct cluster *cluster_founded_by(const struct cluster *origin, const struct blob *batch);
void cluster_found(struct cluster *origin, const struct entry *entry);

const struct membership *cluster_membership(const struct cluster *cluster, uint64_t epoch);
static inline const struct membership *cluster_newest(const struct cluster *cluster) {
    return cluster->memberships[cluster->epoch];
}
/* Whether it has chosen a slot since its founding. */
static inline bool cluster_works(const struct cluster *cluster) {
    return cluster->origin && cluster->working_epoch > cluster->origin->epoch;
}
bool cluster_has_run_under(const struct cluster *cluster, const struct membership *layout);
/* 0 if the value is not in its log. */
uint64_t cluster_index_of(const struct cluster *cluster, const struct value *value);
uint64_t cluster_state_after(const struct cluster *cluster, uint64_t index);
/* The highest index that users of it, or of nodes on their way to it, have asked to trim. */
uint64_t cluster_trim_index(const struct cluster *cluster);

bool same_bytes(const struct blob *a, const struct blob *b);

#endif
