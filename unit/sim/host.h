/* Runs the production core on a simulated machine. */
#ifndef UNIT_SIM_HOST_H
#define UNIT_SIM_HOST_H

#include "unit/sim/sim.h"

/* It starts out down. */
struct host *host_new(const struct node_options *options, uint16_t port);
void host_free(struct host *host);

/* Each does nothing to a host that is in that state already. */
void host_start(struct host *host);
void host_crash(struct host *host);
/* The same, but its peers are sure to see its connections close. */
void host_stop(struct host *host);

/* The one that leads under the highest ballot, or NULL. */
struct host *hosts_leader(void);
uint64_t hosts_slowest_sync_us(void);

/* Its node's, or its disk's while it is down. */
uint64_t host_cluster_id(const struct host *host);
static inline bool host_is_awake(const struct host *host) {
    return host->node && host->paused_until <= sim.now;
}

/* True if the host is paused; the event then comes again when it resumes. */
bool host_defers(const struct host *host, event_handler *handler, void *subject);
/* These two go around every call into the node. The first returns the time on the host's clock.
 * The second steps the node, after which the host may be down. */
uint64_t host_enter(struct host *host);
void host_leave(struct host *host);

#endif
