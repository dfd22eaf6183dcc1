/* Links and connections. A message arrives only at the far end of the connection that took it. */
#ifndef UNIT_SIM_NETWORK_H
#define UNIT_SIM_NETWORK_H

#include "unit/sim/sim.h"

/* The host that has an address, or NULL. */
struct host *network_find(const struct address *address);

void network_attach(struct host *host);
/* Closes all its links. After a `silent` end, such as a power cut, peers take seconds to notice. */
void network_detach(struct host *host, bool silent);

link_id network_dial(struct host *host, const struct address *address);
void network_hang_up(struct host *host, link_id link);
void network_send(struct host *host, link_id id, const struct message *message, bool urgent);
bool network_congested(struct host *host, link_id id);
bool network_has_room(struct host *host, link_id id);
struct link_traffic network_traffic(struct host *host, link_id id);
void network_reconnect(struct host *host, link_id id);

/* Faults on one of the host's connections. */
void network_break(struct host *host);
void network_stall(struct host *host, uint64_t until);
/* Breaks its connections with the other host, which takes seconds to notice. */
void network_reset(struct host *host, const struct host *other);

#endif
