/* The times that more than one part goes by, in microseconds. */
#ifndef PAXOS_CONTEXT_TIMEOUTS_H
#define PAXOS_CONTEXT_TIMEOUTS_H

#include <stdint.h>

#define MILLISECOND UINT64_C(1000)
#define SECOND (1000 * MILLISECOND)
#define NEVER UINT64_MAX

#define HEARTBEAT_INTERVAL (100 * MILLISECOND)
/* After this much silence a leader, or one of its acceptors, counts as gone. */
#define DEFAULT_LEADER_TIMEOUT (700 * MILLISECOND)
/* `leader-prefer` leaves the leader where an operator's transfer put it for this long. */
#define TRANSFER_PIN (600 * SECOND)
/* Shorter waits would mistake a busy scheduler for a failure. */
#define MIN_TIMEOUT (20 * MILLISECOND)

#endif
