/* /metrics in Prometheus's text format, and /health. docs/api.md lists the metrics. */
#include "evpaxos/api/status.h"
#include "evpaxos/host/http.h"
#include "evpaxos/net/transport.h"
#include "evpaxos/store/store.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

/* Only a leader hears from every member, so a scrape asks them. */
enum { SURVEY_MS = 500 };

PRINTF_LIKE(2, 3) static void put_text(struct encoder *page, const char *format, ...) {
    char text[512];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    put_bytes(page, text, strlen(text));
}

static void put_heading(struct encoder *page, const char *name, const char *type,
                        const char *help) {
    put_text(page, "# HELP fpaxos_%s %s\n# TYPE fpaxos_%s %s\n", name, help, name, type);
}

static const char *type_of(const char *name) {
    return strstr(name, "_total") ? "counter" : "gauge";
}

static void put_number(struct encoder *page, const char *name, const char *help, uint64_t number) {
    put_heading(page, name, type_of(name), help);
    put_text(page, "fpaxos_%s %" PRIu64 "\n", name, number);
}

/* printf's decimal point would follow the application's locale. */
static void put_seconds(struct encoder *page, uint64_t us) {
    put_text(page, "%" PRIu64 ".%06" PRIu64, us / 1000000, us % 1000000);
}

static void put_histogram(struct encoder *page, const char *name, const char *help,
                          const struct histogram *histogram) {
    put_heading(page, name, "histogram", help);
    uint64_t count = 0;
    for (int bucket = 0; bucket <= HISTOGRAM_BUCKETS; bucket++) {
        count += histogram->counts[bucket];
        put_text(page, "fpaxos_%s_bucket{le=\"", name);
        if (bucket < HISTOGRAM_BUCKETS)
            put_seconds(page, histogram_bound_us(bucket));
        else
            put_text(page, "+Inf");
        put_text(page, "\"} %" PRIu64 "\n", count);
    }
    put_text(page, "fpaxos_%s_sum ", name);
    put_seconds(page, histogram->sum_us);
    put_text(page, "\nfpaxos_%s_count %" PRIu64 "\n", name, count);
}

enum peer_metric { PEER_UP, PEER_VOTING, PEER_LAG, PEER_ROUND_TRIP };

static void put_peers(struct encoder *page, const char *name, const char *help,
                      const struct fpaxos_status *status, enum peer_metric metric) {
    put_heading(page, name, "gauge", help);
    for (size_t i = 0; i < status->member_count; i++) {
        const struct fpaxos_member *member = &status->members[i];
        const uint64_t numbers[] = {member->up, member->voting, member->lag, member->round_trip_us};
        if (!member->up && metric >= PEER_LAG)
            continue;
        put_text(page, "fpaxos_%s{peer=\"%d\",role=\"%s\"} ", name, member->id,
                 role_name(member->role));
        if (metric == PEER_ROUND_TRIP)
            put_seconds(page, numbers[metric]);
        else
            put_text(page, "%" PRIu64, numbers[metric]);
        put_text(page, "\n");
    }
}

static void put_cluster(struct encoder *page, const struct fpaxos_status *status) {
    put_heading(page, "leader_id", "gauge", "The leader's id, or -1 for none.");
    put_text(page, "fpaxos_leader_id %d\n", status->leader);
    put_number(page, "q1_alive", "Whether enough members are up to elect, without the leader.",
               status->leader < 0 ? status->can_elect : status->without_leader.can_elect);
    put_number(page, "survives_leader", "Whether the cluster would survive losing its leader.",
               fpaxos_status_survives_leader(status));
    put_number(page, "leader_stuck", "Whether there is a leader that gets nothing chosen.",
               status->obstacle != NULL);
    put_number(page, "q2_alive", "Whether enough acceptors are up to replicate.",
               status->can_replicate);
    put_peers(page, "peer_up", "Whether the member answered.", status, PEER_UP);
    put_peers(page, "peer_voting", "Whether the member's votes count.", status, PEER_VOTING);
    put_peers(page, "peer_lag_values", "Chosen values that the member has yet to learn.", status,
              PEER_LAG);
    put_peers(page, "peer_round_trip_seconds", "The round trip to the member.", status,
              PEER_ROUND_TRIP);
}

static void put_node(struct encoder *page, const struct fpaxos_node *host) {
    struct node_view view = node_view(host->core);
    put_number(page, "is_leader", "Whether this node leads.", view.leading);
    put_number(page, "elections_total", "Elections that this node started.", view.elections);
    put_number(page, "epoch", "The membership's epoch.", view.status.epoch);
    put_number(page, "chosen_index", "The last value known to be chosen.", view.status.index);
    put_number(page, "delivered_index", "The last value delivered.", view.status.delivered);
    put_number(page, "snapshot_index", "The last value in the stored snapshot.",
               view.snapshot_index);
    put_number(page, "snapshots_received_total", "Snapshots fetched from other nodes.",
               view.snapshots_received);
    put_number(page, "batches_total", "Batches proposed.", view.batches);
    put_number(page, "widened_quorums_total", "Times that a picked quorum was widened.",
               view.widenings);
    put_number(page, "accept_requests_total", "Phase 2 requests received.",
               view.status.accept_requests);
    put_number(page, "store_failed", "Whether the store has failed.", view.store_failed);
    put_number(page, "diverged", "Whether this node's log contradicts the others'.",
               !!(view.status.flags & STATUS_DIVERGED));
    put_number(page, "stranded", "Whether the application needs values that nobody has.",
               !!(view.status.flags & STATUS_STRANDED));
    put_number(page, "lacks_state", "Whether the log is trimmed, and no snapshot covers that.",
               !!(view.status.flags & STATUS_LACKS_STATE));
    put_histogram(page, "commit_latency_seconds", "From proposing a batch until it is chosen.",
                  &host->commit_latency);
    put_histogram(page, "fsync_latency_seconds", "How long a synced write takes.",
                  &host->sync_latency);
}

static void put_store(struct encoder *page, const struct store *store) {
    struct store_usage usage;
    if (!store || !store_usage(store, &usage))
        return;
    put_number(page, "store_bytes", "Disk space that the store's files take.", usage.bytes);
    put_number(page, "store_free_bytes",
               "Disk space that the store may still fill; at 0 the acceptor stops voting.",
               usage.free_bytes);
}

static void put_network(struct encoder *page, const struct transport_counters *counters) {
    put_number(page, "connections", "Open connections.", counters->connections);
    put_number(page, "refused_connections_total", "Connections refused.",
               counters->connections_refused);
    put_number(page, "sent_bytes_total", "Bytes sent.", counters->bytes_sent);
    put_number(page, "received_bytes_total", "Bytes received.", counters->bytes_received);
    put_number(page, "dropped_messages_total", "Messages dropped for a full queue.",
               counters->messages_dropped);
    if (!counters->tls_expires_at)
        return;
    put_number(page, "tls_expiry_timestamp_seconds",
               "When this node's certificate, or a CA above it, expires.",
               (uint64_t)counters->tls_expires_at);
    put_number(page, "tls_files_unusable", "Whether changed TLS files cannot be used.",
               counters->tls_files_unusable);
}

static void answer(const struct fpaxos_node *host, const char *path, const char *status,
                   const char *text) {
    struct error line;
    error_set(&line, "%s\n", text);
    http_respond(host->metrics, path, status, line.text, strlen(line.text));
}

static void on_surveyed(enum fpaxos_result result, const struct fpaxos_status *status, void *arg) {
    struct fpaxos_node *host = arg;
    host->scraping = false;
    struct blob *body = NULL;
    if (result == FPAXOS_OK) {
        struct encoder page = {0};
        struct transport_counters counters = transport_counters(host->transport);
        put_cluster(&page, status);
        put_node(&page, host);
        put_store(&page, host->store);
        put_network(&page, &counters);
        body = encoder_finish(&page);
        result = FPAXOS_NO_MEMORY;
    }
    if (body)
        http_respond(host->metrics, "/metrics", "200 OK", body->bytes, body->size);
    else
        answer(host, "/metrics", "503 Service Unavailable", fpaxos_result_text(result));
    blob_release(body);
}

/* NULL if there is none. */
static const char *ailment(const struct fpaxos_node *host) {
    if (host->stopped)
        return host->halt_reason.text;
    struct node_view view = node_view(host->core);
    uint64_t flags = view.status.flags;
    if (flags & STATUS_DIVERGED)
        return "its log has diverged from the others'";
    if (view.store_failed)
        return "the store has failed";
    if (flags & STATUS_STALLED)
        return "the disk is stalled";
    if (view.leader < 0)
        return "there is no leader";
    if (view.leading && !view.can_replicate)
        return "too few acceptors are up to replicate";
    if (view.leader_is_stuck)
        return "the leader gets nothing chosen";
    if (flags & (STATUS_LACKS_STATE | STATUS_RESTORING))
        return "it lacks the application's state, and needs a snapshot";
    if (flags & STATUS_STRANDED)
        return "it is stranded: the values that it needs are trimmed";
    if (flags & STATUS_ACCEPTOR && !(flags & STATUS_SEATED))
        return "it does not vote: it is waiting for a seat, or is not a member";
    return view.serves ? NULL : "it is catching up, or is not a member";
}

static void on_request(void *context, const char *path) {
    struct fpaxos_node *host = context;
    if (strcmp(path, "/health") == 0) {
        const char *why = ailment(host);
        answer(host, "/health", why ? "503 Service Unavailable" : "200 OK", why ? why : "ok");
    } else if (strcmp(path, "/metrics") != 0) {
        answer(host, path, "404 Not Found", "try /metrics or /health");
    } else if (!host->scraping) {
        host->scraping = true;
        enum fpaxos_result result = fpaxos_survey(host, SURVEY_MS, on_surveyed, host);
        if (result != FPAXOS_OK)
            on_surveyed(result, NULL, host);
    }
}

bool metrics_serve(struct fpaxos_node *host, struct event_base *base, const struct address *address,
                   struct membership *members_to_face, struct error *error) {
    struct listener_options where = {address, 1, members_to_face, host, .log = host_log_line};
    host->metrics = http_open(base, where, on_request, error);
    return host->metrics != NULL;
}
