/* Tells the application who leads, and under which fence. */
#include "evpaxos/host/host.h"

int fpaxos_leader(const struct fpaxos_node *node) {
    return node->stopped ? -1 : node->leader;
}

uint64_t leadership_fence(const struct fpaxos_node *node) {
    return !node->stopped && node_fence(node->core) == node->reported_fence ? node->reported_fence
                                                                            : 0;
}

void leadership_report_fence(struct fpaxos_node *host) {
    uint64_t fence = node_fence(host->core);
    /* Fenced work starts from the state, which must hold all that the earlier leaders chose. */
    if (fence != host->reported_fence &&
        (!host_state_is_at_rest(host) || host->leader != host->reported_leader))
        fence = 0;
    if (fence == host->reported_fence || host->stopped)
        return;
    host->reported_fence = fence;
    if (host->callbacks.fence)
        host->callbacks.fence(fence, host->callbacks.arg);
}

void leadership_report(struct fpaxos_node *host) {
    if (host->leader != host->reported_leader && !host->stopped) {
        host->reported_leader = host->leader;
        if (host->callbacks.leader)
            host->callbacks.leader(host->leader, host->callbacks.arg);
    }
    leadership_report_fence(host);
}
