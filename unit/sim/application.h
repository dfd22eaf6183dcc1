/* The program on each host, and the checks on all that it is told. Its state is a hash of the
 * values delivered so far. */
#ifndef UNIT_SIM_APPLICATION_H
#define UNIT_SIM_APPLICATION_H

#include "unit/sim/sim.h"

/* Its bytes begin with its number. */
struct value {
    const struct host *host;
    struct application *client;
    uint64_t ticket;
    uint64_t index, hash; /* once it is in the log: its place, and the state after it */
    bool expired;
    size_t size;
    uint8_t bytes[];
};

struct application {
    uint64_t index, hash;
    bool starts_anywhere; /* it asked not to catch up, and has had nothing yet */
    bool stranded;

    struct value **submits; /* by ticket, from 1 */
    size_t submit_capacity;
    uint64_t submitted, settled;
    uint64_t in_log;     /* every ticket up to here has an index or has expired */
    uint64_t follow_ups; /* submits still to make from within effects */

    uint64_t *read_floors; /* by ticket: the last index that was chosen before the read */
    size_t read_capacity;
    uint64_t reads, readable;

    uint64_t save_index, save_mark, save_chunks, saved_chunks;
    uint64_t restore_mark, restored_chunks; /* 0 unless a restore is under way */

    bool commanding;
    const struct membership *target; /* NULL in a transfer */
};

void applications_begin(void);
void application_attach(struct host *host);

/* Requests; the caller steps the node. False if the node had no room for the value. */
bool application_submit(struct host *host);
void application_read(struct host *host);
void application_reconfigure(struct host *host, const struct membership *target);
void application_transfer(struct host *host, int proposer);
void application_cancel(struct host *host);

/* The log's next value, for the check that each is there once and in its client's order. */
void applications_note_value(const uint8_t *bytes, size_t size);
uint64_t applications_last_index(void);

void application_deliver(struct host *host, uint64_t index, uint64_t count, struct decoder values);
void application_settled(struct host *host, uint64_t ticket, uint64_t count, uint64_t index,
                         enum outcome outcome);
void application_readable(struct host *host, uint64_t ticket);
struct blob *application_save(struct host *host, uint64_t index, uint64_t number, bool *last);
void application_restore(struct host *host, uint64_t index, uint64_t number, bool last,
                         const struct blob *chunk);
void application_stranded(struct host *host, uint64_t wanted_index, uint64_t first_kept_index);
void application_progress(struct host *host, const struct progress *progress, const char *reason);

#endif
