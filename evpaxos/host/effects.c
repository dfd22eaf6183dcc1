/* Carries out the core's effects. A node that has stopped sends and stores nothing more, even in
 * the middle of a step, so that a value reported as never sent stays so. */
#include "evpaxos/host/host.h"
#include "evpaxos/net/transport.h"
#include "evpaxos/store/store.h"

static link_id dial(void *context, const struct address *address) {
    const struct fpaxos_node *host = context;
    return transport_dial(host->transport, address);
}

static void hang_up(void *context, link_id link) {
    const struct fpaxos_node *host = context;
    transport_hang_up(host->transport, link);
}

static void send_message(void *context, link_id link, const struct message *message, bool urgent) {
    const struct fpaxos_node *host = context;
    if (!host->stopped)
        transport_send(host->transport, link, message, urgent);
}

static bool congested(void *context, link_id link) {
    const struct fpaxos_node *host = context;
    return transport_congested(host->transport, link);
}

static bool has_room(void *context, link_id link) {
    const struct fpaxos_node *host = context;
    return transport_has_room_for_page(host->transport, link);
}

static struct link_traffic traffic(void *context, link_id link) {
    const struct fpaxos_node *host = context;
    return transport_traffic(host->transport, link);
}

static void reconnect(void *context, link_id link, const char *reason) {
    const struct fpaxos_node *host = context;
    transport_reconnect(host->transport, link, reason);
}

static void store(void *context, struct store_request *request) {
    const struct fpaxos_node *host = context;
    if (!host->stopped)
        store_submit(host->store, request);
}

static void stranded(void *context, uint64_t wanted_index, uint64_t first_kept_index) {
    struct fpaxos_node *host = context;
    host->stranded_at = wanted_index;
    host->first_kept_index = first_kept_index;
}

static void leader_changed(void *context, int leader) {
    struct fpaxos_node *host = context;
    host->leader = leader;
}

static void halted(void *context, const char *reason) {
    host_halt(context, reason);
}

void host_log_line(void *context, enum log_level level, const char *text) {
    host_log(context, level, "%s", text);
}

static void answered(void *context, const struct message *message) {
    const struct fpaxos_node *host = context;
    if (host->answered)
        host->answered(host->answered_context, message);
}

static void committed(void *context, uint64_t latency_us) {
    struct fpaxos_node *host = context;
    histogram_add(&host->commit_latency, latency_us);
}

struct node_effects host_effects(struct fpaxos_node *host) {
    return (struct node_effects){
        .context = host,
        .dial = dial,
        .hang_up = hang_up,
        .send = send_message,
        .congested = congested,
        .has_room = has_room,
        .traffic = traffic,
        .reconnect = reconnect,
        .store = store,
        .deliver = deliver_values,
        .settled = requests_settled,
        .readable = requests_readable,
        .save = snapshot_save_chunk,
        .restore = snapshot_restore_chunk,
        .stranded = stranded,
        .leader_changed = leader_changed,
        .progress = command_progress,
        .halted = halted,
        .log = host_log_line,
        .answered = answered,
        .committed = committed,
    };
}
