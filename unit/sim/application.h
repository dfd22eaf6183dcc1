/* The program on each host, and the checks on all that it is told. Its state is a hash of the
 * values delivered so far. */
#ifndef UNIT_SIM_APPLICATION_H
#define UNIT_SIM_APPLICATION_H

#include "unit/sim/cluster.h"

struct application {
    struct host *host;
    uint64_t index, hash;
    const struct cluster *cluster; /* that its state is from, or NULL */
    uint64_t resumed_after;
    bool expects_cluster;
    bool stranded;
    bool starts_anywhere; /* it asked not to catch up, and has had nothing yet */
    struct {
        uint64_t at, ballot;
        uint32_t values; /* submitted before */
    } start;

    bool delivery_paused, snapshot_paused;
    bool took_less;      /* than it was offered, in this step */
    uint64_t busy_us;    /* in this step's callbacks */
    uint64_t trim_limit; /* UINT64_MAX unless it keeps its state on a disk of its own */

    struct value **submits; /* by ticket, from 1 */
    size_t submit_capacity;
    uint64_t submitted, settled;
    uint64_t follow_ups;         /* submits still to make from within effects */
    uint64_t fence, fence_index; /* its last, and how far it had got when it took that */

    uint64_t *read_serials; /* by ticket: how many values had been chosen before the read */
    size_t read_capacity;
    uint64_t reads, readable;

    uint64_t save_index, save_mark, save_chunks, saved_chunks;
    bool restoring;
    uint64_t restore_mark, restored_chunks;

    bool commanding, refused;
    const struct membership *target; /* NULL in a transfer */
};

/* application.c */
void application_attach(struct host *host);
/* It will start next with no state of its own. */
void application_forget(struct host *host);
/* Whether its node has reason to halt. */
bool application_is_from_elsewhere(const struct host *host);
/* For each callback that ties its state to its node's log. */
void application_check_cluster(struct host *host);
/* The state that follows from a value. */
uint64_t application_mix(uint64_t hash, const struct value *value);
/* The last value that it has been given, or that its node knows of if it is given none. */
uint64_t application_reach(const struct host *host);

/* Requests; the caller steps the node. */
void application_read(struct host *host);
void application_pause_delivery(struct host *host);
void application_pause_snapshot(struct host *host);
void application_reconfigure(struct host *host, const struct membership *target);
void application_transfer(struct host *host, int proposer);
void application_cancel(struct host *host);

uint64_t application_deliver(struct host *host, uint64_t index, uint64_t count,
                             struct decoder values);
void application_readable(struct host *host, uint64_t ticket);
void application_stranded(struct host *host, uint64_t wanted_index, uint64_t first_kept_index);
void application_progress(struct host *host, const struct progress *progress, const char *reason);

/* submits.c */
void submits_begin(void);
/* False if the node had no room for the value. */
bool application_submit(struct host *host, size_t size);
/* Under the last fence that it was given, which may be out of date. */
void application_submit_fenced(struct host *host);
void application_leader_changed(struct host *host);
void application_settled(struct host *host, uint64_t ticket, uint64_t count, uint64_t index,
                         enum outcome outcome);

/* saves.c */
struct blob *application_save(struct host *host, uint64_t index, uint64_t number, bool *last);
enum restore_result application_restore(struct host *host, uint64_t index, uint64_t number,
                                        bool last, const struct blob *chunk);

#endif
