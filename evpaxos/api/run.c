/* For applications that have no libevent loop. */
#include "evpaxos/host/host.h"
#include "evpaxos/host/own_loop.h"

#include <event2/event.h>

int fpaxos_descriptor(struct fpaxos_node *node) {
    return node->own_loop ? own_loop_descriptor(node->own_loop) : -1;
}

bool fpaxos_run(struct fpaxos_node *node, bool wait) {
    if (!node->own_loop) {
        host_log(node, LEVEL_ERROR, "fpaxos_run needs fpaxos_options_set_own_loop");
        return false;
    }
    if (host_is_inherited(node) && event_reinit(node->base) == 0)
        host_adopt(node);
    enum own_loop_result result = own_loop_run(node->own_loop, wait);
    if (result != OWN_LOOP_FAILED)
        return result == OWN_LOOP_RAN;
    /* No later event may come, so the application is told now. */
    host_halt(node, "its event loop failed");
    return host_run_pass(node);
}
