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

/* True if the host is paused; the event then comes again when it resumes. */
bool host_defers(const struct host *host, event_handler *handler, void *subject);
/* These two go around every call into the node. The first returns the time on the host's clock.
 * The second steps the node, after which the host may be down. */
uint64_t host_enter(struct host *host);
void host_leave(struct host *host);

#endif
