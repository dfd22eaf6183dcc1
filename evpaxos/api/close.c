/* Takes a node apart. */
#include "evpaxos/host/host.h"
#include "evpaxos/host/http.h"
#include "evpaxos/host/own_loop.h"
#include "evpaxos/net/transport.h"
#include "evpaxos/store/store.h"

#include <event2/event.h>
#include <event2/event_struct.h>
#include <stdlib.h>

static void drop_event(struct event **event) {
    if (*event)
        event_free(*event);
    *event = NULL;
}

void host_release_io(struct fpaxos_node *host) {
    if (host->disowned) {
        transport_discard(host->transport);
    } else if (host->transport) {
        transport_flush(host->transport);
        transport_free(host->transport);
    }
    host->transport = NULL;
    drop_event(&host->store_ready);
    store_close(host->store);
    host->store = NULL;
}

void host_destroy(struct fpaxos_node *host) {
    if (host_is_inherited(host)) {
        /* Until event_reinit the epoll is the parent's too, and would lose each event freed here.
         */
        if (host->base && event_reinit(host->base) != 0)
            return;
        host_disown(host);
        surveys_forget(host);
    }
    http_close(host->metrics);
    host_release_io(host);
    if (host->core)
        node_free(host->core);
    drop_event(&host->wake);
    drop_event(&host->timer);
    drop_event(&host->inbox.event);
    own_loop_free(host->own_loop);
    inbox_close(&host->inbox);
    waiters_free(&host->submits);
    waiters_free(&host->reads);
    spool_clear(&host->held);
    writer_clear(&host->writer);
    blob_release(host->restore.chunk);
    free(host->scratch);
    free(host);
}

/* Only event_base_free deletes this event. event_pending would look into the freed base. */
static bool base_is_freed(const struct fpaxos_node *host) {
    return !(host->inbox.event->ev_evcallback.evcb_flags & EVLIST_INSERTED);
}

/* LibPaxos3's own client frees its base first. No event can be freed after that, so all that has
 * one is left behind. The store is still closed in good order. */
static void forget_events(struct fpaxos_node *host) {
    host_log(host, LEVEL_INFO,
             "the event_base was freed before this node, whose sockets now stay open until the "
             "process ends; free the node first");
    host->base = NULL;
    host->transport = NULL;
    host->metrics = NULL;
    host->wake = host->timer = host->store_ready = host->inbox.event = NULL;
}

void fpaxos_close(struct fpaxos_node *node) {
    if (!node || node->closed)
        return;
    node->closed = node->stopped = true;
    if (base_is_freed(node))
        forget_events(node);
    if (!host_is_inherited(node)) /* or else the requests are the parent's to complete */
        host_abandon_requests(node);
    if (node->on_stack)
        node->log_level = FPAXOS_LOG_QUIET; /* the pass destroys the node as it ends */
    else
        host_destroy(node);
}
