/* Makes a node out of its parts, and takes it apart. */
#include "paxos/core.h"

#include <stdlib.h>

struct node_options node_default_options(void) {
    return (struct node_options){.id = NO_ID,
                                 .catch_up = true,
                                 .picker = *picker_builtin("balanced"),
                                 .pipeline_slots = 16,
                                 .max_retry_us = SECOND,
                                 .leader_timeout_us = DEFAULT_LEADER_TIMEOUT,
                                 .snapshot_bytes = 64 << 20,
                                 .limits = {.window_slots = 8192,
                                            .window_bytes = 48 << 20,
                                            .cache_bytes = 16 << 20,
                                            .backlog_bytes = 32 << 20,
                                            .batch_bytes = 256 << 10,
                                            .page_bytes = 1 << 20,
                                            .in_flight_bytes = 4 << 20,
                                            .queue_bytes = 64 << 20,
                                            .sessions = REMEMBERED_SESSIONS,
                                            .checkpoint_slots = 1024,
                                            .checkpoint_bytes = 4 << 20}};
}

static struct node_options within_bounds(struct node_options options) {
    struct node_limits *limits = &options.limits;
    options.saves = options.saves && options.acceptor && options.delivers;
    /* Safety: a member's application has state, which must not skip a value. */
    options.catch_up |= options.acceptor || options.proposer;
    options.leader_timeout_us = max_u64(options.leader_timeout_us, 2 * HEARTBEAT_INTERVAL);
    options.pipeline_slots = max_u64(1, min_u64(options.pipeline_slots, limits->window_slots / 4));
    /* More would overrun the acceptors, and then every slot would wait for a retry. */
    size_t room = min_u64(limits->window_bytes, limits->backlog_bytes);
    limits->in_flight_bytes = min_u64(limits->in_flight_bytes, room / 2);
    options.max_retry_us = max_u64(options.max_retry_us, MIN_TIMEOUT);
    return options;
}

/* Gives each part the ones that it uses. */
static void connect_parts(struct node *node) {
#define USES(part) .part = &node->part
    node->peers = (struct peers){USES(context), USES(log), .self = {.link = SELF_LINK}};
    node->detector =
        (struct detector){USES(context), USES(log), USES(peers), .leader = -1, .reported = -1};
    node->pings = (struct pings){USES(context), USES(peers), USES(detector)};
    node->subscribers = (struct subscribers){USES(context)};
    node->journal =
        (struct journal){USES(context), USES(log), USES(pings), .record = &node->acceptor.record};
    node->learner = (struct learner){USES(context), USES(log), USES(journal)};
    node->fork_check =
        (struct fork_check){USES(context), USES(log), USES(peers), USES(pings), USES(learner)};
    const struct fetcher fetcher = {USES(context), USES(peers)};
    node->catch_up = (struct catch_up){USES(context), USES(log),       USES(peers),
                                       USES(pings),   USES(detector),  USES(journal),
                                       USES(learner), USES(snapshots), .fetcher = fetcher};
    node->delivery =
        (struct delivery){USES(context),     USES(log),         USES(peers),
                          USES(detector),    USES(subscribers), USES(journal),
                          USES(learner),     USES(snapshots),   .trim_limit = UINT64_MAX,
                          .fetcher = fetcher};
    node->snapshots =
        (struct snapshots){USES(context), USES(journal), USES(delivery),
                           .copier.reader.fetcher = fetcher, .restorer.reader.fetcher = fetcher};
    node->acceptor = (struct acceptor){USES(context),  USES(log),         USES(peers),
                                       USES(detector), USES(subscribers), USES(journal)};
    node->log_server =
        (struct log_server){USES(context), USES(log), USES(journal), USES(snapshots)};
    node->client = (struct client){USES(context), USES(log),      USES(peers),
                                   USES(pings),   USES(detector), USES(delivery)};
    node->barrier = (struct barrier){USES(context),  USES(log),      USES(pings),
                                     USES(detector), USES(delivery), USES(snapshots)};
    node->commands =
        (struct commands){USES(context), USES(log), USES(peers), USES(detector), USES(delivery)};
    node->proposer = (struct proposer){USES(context), USES(log),      USES(peers),
                                       USES(pings),   USES(detector), USES(subscribers),
                                       USES(journal), USES(learner),  USES(catch_up)};
#undef USES
}

struct node *node_new(const struct node_options *options, const struct node_effects *effects,
                      uint64_t now) {
    INVARIANT(!options->acceptor || options->id < options->membership->acceptor_count);
    INVARIANT(!options->proposer || options->id < options->membership->proposer_count);
    struct node *node = calloc(1, sizeof *node);
    if (!node || !window_init(&node->log.window, options->limits.window_slots)) {
        free(node);
        return NULL;
    }
    struct context *context = &node->context;
    *context = (struct context){.options = within_bounds(*options),
                                .effects = *effects,
                                .random = {options->seed},
                                .started_at = now,
                                .now = now};
    membership_retain(context->options.membership);
    context->session = random_next(&context->random) | UINT64_C(1) << 63;
    node->log.state.membership = membership_retain(options->membership);
    node->log.state.hash.first_slot = 1;
    connect_parts(node);
    node->journal.mode = options->acceptor ? JOURNAL_STARTING : JOURNAL_ABSENT;
    node->delivery.skips_history = options->delivers && !context->options.catch_up;
    node->snapshots.saver.stagger = random_below(&context->random, 64);
    pings_start(&node->pings);
    return node;
}

void node_free(struct node *node) {
    if (!node)
        return;
    proposer_free(&node->proposer);
    commands_cancel(&node->commands);
    client_free(&node->client);
    fetcher_free(&node->catch_up.fetcher);
    fetcher_free(&node->delivery.fetcher);
    blob_release(node->delivery.in_hand);
    snapshots_free(&node->snapshots);
    journal_free(&node->journal);
    subscribers_free(&node->subscribers);
    peers_free(&node->peers);
    mailbox_free(&node->context.own_mail);
    window_free(&node->log.window);
    log_state_clear(&node->log.state);
    membership_release(node->context.options.membership);
    free(node);
}
