/* Clients' connections. Each has one batch under way at a time, which keeps its commands in order.
 * A batch that writes goes through the log; one that only reads waits for a read barrier. */
#ifndef KV_CONNECTION_H
#define KV_CONNECTION_H

#include <fpaxos.h>

void connections_init(unsigned timeout_ms);
/* Call it after the node is closed. */
void connections_free(void);
size_t connections_count(void);
void connection_open(int socket);

fpaxos_deliver_fn connections_deliver;
fpaxos_room_fn connections_retry;

#endif
