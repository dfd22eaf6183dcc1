/* An acceptor's store, on a disk that forgets what was not synced. */
#ifndef UNIT_SIM_DISK_H
#define UNIT_SIM_DISK_H

#include "paxos/format/acceptor_record.h"
#include "unit/sim/image.h"
#include "unit/sim/sim.h"

struct chunks {
    struct blob **items;
    size_t count, capacity;
};

/* Requests that take effect in order. A crash leaves the lane behind, with no host. */
struct lane {
    struct host *host;
    struct store_request *first, *last;
};

struct disk {
    struct image written, durable;
    struct acceptor_record record;  /* as in `durable` */
    struct store_request *unsynced; /* copies of the writes that are only in `written` */
    size_t unsynced_count, unsynced_capacity;
    struct snapshot snapshot;
    struct chunks chunks, unfinished;
    struct lane *log_lane, *snapshot_lane;

    uint64_t sync_us, hung_until, failing_until;
    bool needs_load, damaged;
    bool rotten;                      /* damaged, but the store has yet to find out */
    bool has_lost, has_lost_snapshot; /* anything, and a snapshot, at any time in the run */
    uint64_t lost_snapshot_index;     /* this store is not to blame for what it lacks up to here */
};

void disk_attach(struct host *host);
/* Some of the writes that were not synced, or not even answered, may reach the disk. */
void disk_detach(struct host *host);
void disk_request(struct host *host, struct store_request *request);

/* Leaves it empty. The host must be down. */
void disk_wipe(struct disk *disk);
/* Replaces its contents with what is durable on the other. */
void disk_copy(struct disk *disk, const struct disk *other);
void disk_lose_snapshot(struct disk *disk);

#endif
