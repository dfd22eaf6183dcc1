/* Moves the table to format 2, once every replica knows it.
 *
 * kv 1.0.0 skips steps that it does not know, so STEP_ADD_NEXT would leave it with another table.
 * The library's version says nothing about the program's, so the replicas speak for themselves: one
 * puts a roll call in the log, each answers there, and with all answers in, the caller puts the
 * upgrade there. kv 1.0.0 ignores these values, and so never answers. */
#ifndef KV_UPGRADE_H
#define KV_UPGRADE_H

#include <fpaxos.h>

/* The callback is called when the table is upgraded, or a roll call has ended in vain. */
void upgrade_init(fpaxos_room_fn *callback);
/* Begins a roll call, unless one is under way. */
void upgrade_begin(void);
/* For every value in the log. */
void upgrade_deliver(const char *value);
/* What the upgrade waits for. */
const char *upgrade_obstacle(void);

#endif
