/* A child of fork has the node's memory and descriptors, but none of its threads. */
#include "evpaxos/host/host.h"
#include "evpaxos/store/store.h"

static bool has_threads(const struct fpaxos_node *host) {
    return host->store && store_descriptor(host->store) >= 0;
}

/* The transport may be on the stack, so host_release_io discards it later. */
void host_disown(struct fpaxos_node *host) {
    host->generation = process_generation();
    host->disowned = true;
    inbox_after_fork(&host->inbox);
    /* Closing it would wait for those threads, and write to files that the parent may be using. */
    if (has_threads(host))
        host->store = NULL;
}

void host_adopt(struct fpaxos_node *host) {
    if (has_threads(host) || host->own_loop) {
        host_disown(host);
        host_halt(host, "it was opened before the process forked, which neither a durable store "
                        "nor a loop of its own survives; open the node after the fork");
        return;
    }
    host->generation = process_generation();
    inbox_after_fork(&host->inbox);
}
