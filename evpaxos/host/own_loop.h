/* An event_base for one node, whose application has another kind of loop, or none. All that the
 * base waits for, timers included, shows on one descriptor. */
#ifndef EVPAXOS_HOST_OWN_LOOP_H
#define EVPAXOS_HOST_OWN_LOOP_H

#include "paxos/base/error.h"

struct own_loop;

struct own_loop *own_loop_new(struct error *error);
/* From within own_loop_run, it takes effect as that returns. Takes NULL. */
void own_loop_free(struct own_loop *loop);

struct event_base *own_loop_base(const struct own_loop *loop);
int own_loop_descriptor(struct own_loop *loop);
/* Call after adding or activating an event, since that may be outside own_loop_run. */
void own_loop_ring(struct own_loop *loop);

enum own_loop_result { OWN_LOOP_RAN, OWN_LOOP_FAILED, OWN_LOOP_FREED };
enum own_loop_result own_loop_run(struct own_loop *loop, bool wait);

#endif
