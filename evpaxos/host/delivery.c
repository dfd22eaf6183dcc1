/* Hands chosen values to the application, and lets it say which it still needs. */
#include "evpaxos/host/host.h"
#include "evpaxos/net/transport.h"

#include <stdlib.h>
#include <string.h>

const void *aligned_copy(struct fpaxos_node *host, const void *bytes, size_t size) {
    if (size >= host->scratch_size) {
        size_t wanted = size + size / 2 + 64;
        free(host->scratch);
        host->scratch = malloc(wanted);
        host->scratch_size = host->scratch ? wanted : 0;
        if (!host->scratch) {
            host_halt(host, "out of memory");
            return NULL;
        }
    }
    memcpy(host->scratch, bytes, size);
    host->scratch[size] = '\0';
    return host->scratch;
}

void delivery_end_burst(struct fpaxos_node *host) {
    if (!host->burst.open || host->delivery_paused || host->stopped)
        return;
    if (host->callbacks.burst_end) {
        transport_flush(host->transport); /* no vote need wait for the application's disk */
        host->callbacks.burst_end(host->burst.last, host->callbacks.arg);
        slice_look(&host->slice);
    }
    host->burst.open = host->stopped;
}

static bool may_deliver(const struct fpaxos_node *host) {
    return !host->stopped && !host->delivery_paused && !host->slice.over;
}

static void deliver_one(struct fpaxos_node *host, uint64_t index, const void *value, size_t size) {
    if (!host->burst.open)
        host->burst = (struct burst){.first = index, .open = true};
    host->delivered = host->burst.last = index;
    host->callbacks.deliver(index, value, size, host->callbacks.arg);
    if (host->submits.first < host->submits.unsettled && !host->holds_completions)
        requests_complete(host, index);
    slice_count(&host->slice);
}

uint64_t deliver_values(void *context, uint64_t index, uint64_t count, struct decoder values) {
    struct fpaxos_node *host = context;
    if (!may_deliver(host))
        return 0;
    host->delivering = true;
    host->delivered = index - 1;
    if (index != host->burst.last + 1)
        delivery_end_burst(host);
    if (!host->slice.over)
        requests_complete(host, 0);
    uint64_t taken = 0;
    /* A callback may close the node, pause, or resume elsewhere. */
    for (; taken < count && may_deliver(host) && index + taken == host->delivered + 1; taken++) {
        size_t size;
        const uint8_t *bytes = get_sized(&values, &size);
        INVARIANT(bytes);
        const void *value = aligned_copy(host, bytes, size);
        if (!value)
            break;
        deliver_one(host, index + taken, value, size);
    }
    host->delivering = false;
    return taken;
}

void fpaxos_pause_delivery(struct fpaxos_node *node, bool paused) {
    if (node->stopped || paused == node->delivery_paused)
        return;
    node->delivery_paused = paused;
    node_pause_delivery(node->core, paused);
    snapshot_update_pause(node);
    host_wake(node);
}

uint64_t fpaxos_cluster_id(const struct fpaxos_node *node) {
    return node_view(node->core).cluster;
}

void fpaxos_expect_cluster(struct fpaxos_node *node, uint64_t cluster_id) {
    if (node->stopped || !cluster_id)
        return;
    node_expect_cluster(node->core, cluster_id);
    host_wake(node);
}

void fpaxos_resume_after(struct fpaxos_node *node, uint64_t index) {
    if (node->stopped)
        return;
    node->delivered = index;
    node_resume_after(node->core, index);
    host_wake(node);
}

uint64_t fpaxos_first_kept_index(const struct fpaxos_node *node) {
    return node->first_kept_index;
}

void fpaxos_trim(struct fpaxos_node *node, uint64_t index) {
    if (node->stopped)
        return;
    node_trim(node->core, index);
    host_wake(node);
}

void fpaxos_limit_trim(struct fpaxos_node *node, uint64_t index) {
    if (node->stopped)
        return;
    node_limit_trim(node->core, index);
    host_wake(node);
}
