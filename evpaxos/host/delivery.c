/* Hands chosen values to the application, and lets it say which it still needs. */
#include "evpaxos/host/host.h"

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

uint64_t deliver_values(void *context, uint64_t index, uint64_t count, struct decoder values) {
    struct fpaxos_node *host = context;
    if (host->stopped)
        return count;
    host->delivering = true;
    host->delivered = index - 1;
    requests_complete(host, 0);
    /* A callback may close the node, or resume elsewhere. */
    uint64_t end = index + count;
    for (; index < end && !host->stopped && index == host->delivered + 1; index++) {
        size_t size;
        const uint8_t *bytes = get_sized(&values, &size);
        INVARIANT(bytes);
        const void *value = aligned_copy(host, bytes, size);
        if (!value)
            break;
        host->delivered = index;
        host->callbacks.deliver(index, value, size, host->callbacks.arg);
        if (host->submits.first < host->submits.unsettled)
            requests_complete(host, index);
    }
    host->delivering = false;
    return count;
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
