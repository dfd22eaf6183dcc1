#include "paxos/core.h"

#include <stdlib.h>

/* Work that keeps making more work, as a closed loop on one node does, yields after this much. */
enum { MAX_PASSES = 8 };

struct node_options node_default_options(void) {
    return (struct node_options){.id = NO_ID,
                                 .catch_up = true,
                                 .picker = *picker_builtin("random"),
                                 .pipeline_slots = 16,
                                 .max_retry_us = SECOND,
                                 .snapshot_bytes = 64 << 20,
                                 .limits = {.window_slots = 8192,
                                            .window_bytes = 48 << 20,
                                            .cache_bytes = 16 << 20,
                                            .backlog_bytes = 32 << 20,
                                            .batch_bytes = 256 << 10,
                                            .page_bytes = 1 << 20,
                                            .in_flight_bytes = 4 << 20,
                                            .queue_bytes = 64 << 20,
                                            .sessions = 4096,
                                            .checkpoint_slots = 1024,
                                            .checkpoint_bytes = 4 << 20}};
}

struct node *node_new(const struct node_options *options, const struct node_effects *effects,
                      uint64_t now) {
    INVARIANT(!options->acceptor || options->id < options->membership->acceptor_count);
    INVARIANT(!options->proposer || options->id < options->membership->proposer_count);
    struct node *node = calloc(1, sizeof *node);
    if (!node || !window_init(&node->window, options->limits.window_slots)) {
        free(node);
        return NULL;
    }
    node->options = *options;
    node->options.membership = membership_retain(options->membership);
    node->options.saves = options->saves && options->acceptor && options->delivers;
    node->options.pipeline_slots =
        max_u64(1, min_u64(options->pipeline_slots, options->limits.window_slots / 4));
    /* More would overrun the acceptors, and then every slot would wait for a retry. */
    size_t room = min_u64(options->limits.window_bytes, options->limits.backlog_bytes);
    node->options.limits.in_flight_bytes = min_u64(options->limits.in_flight_bytes, room / 2);
    node->options.max_retry_us = max_u64(options->max_retry_us, MIN_TIMEOUT);
    node->effects = *effects;
    node->random.state = options->seed;
    node->now = now;
    node->state.membership = membership_retain(options->membership);
    node->peers.self.link = SELF_LINK;
    node->watch.leader = node->watch.reported = -1;
    node->journal.mode = options->acceptor ? JOURNAL_STARTING : JOURNAL_ABSENT;
    node->delivery.skips_history = options->delivers && !options->catch_up;
    node->client.session = random_next(&node->random) | UINT64_C(1) << 63;
    node->snapshots.stagger = random_below(&node->random, 64);
    survey_init(node);
    return node;
}

void node_free(struct node *node) {
    if (!node)
        return;
    /* The links are the host's to close. */
    membership_release(node->steward.target.membership);
    node->steward.target.membership = NULL;
    leader_stop(node);
    phase1_stop(node);
    node_cancel_command(node);
    client_free(node);
    entry_list_clear(&node->delivery.page);
    blob_release(node->snapshots.arrived);
    journal_free(node);
    free(node->subscribers.items);
    peers_free(node);
    mailbox_free(&node->own_mail);
    window_free(&node->window);
    log_state_clear(&node->state);
    membership_release(node->options.membership);
    free(node);
}

/* False if the node must not act on anything but its store. */
static bool wake(struct node *node, uint64_t now) {
    node->now = max_u64(node->now, now);
    if (!node->started && !node->halted) {
        peers_enter_epoch(node);
        election_schedule(node, -1);
        node->started = !node->halted;
    }
    return !node->halted && node->journal.mode != JOURNAL_STARTING;
}

void node_receive(struct node *node, link_id link, const struct message *message, uint64_t now) {
    if (wake(node, now))
        dispatch_message(node, link, message);
}

void node_link_up(struct node *node, link_id link, uint64_t now) {
    struct peer *peer = wake(node, now) ? peers_find(node, link) : NULL;
    if (!peer)
        return;
    peer->best_round_trip_us = 0;
    survey_ping(node, peer);
}

void node_link_down(struct node *node, link_id link, uint64_t now) {
    if (!wake(node, now))
        return;
    struct peer *peer = peers_find(node, link);
    if (peer) {
        peer->unreachable = true;
        peer->chosen_at = 0;
        node->leader.news = true;
        if (peer == watch_open_leader(node))
            node->client.moved_at = 0; /* what it was sent may be lost */
    }
    if (link == node->watch.link)
        watch_lose(node);
    subscribers_drop(node, link);
    catch_up_link_down(node, link);
    delivery_link_down(node, link);
    snapshots_link_down(node, link);
}

void node_store_done(struct node *node, struct store_request *request, uint64_t now) {
    wake(node, now);
    if (!node->halted)
        journal_job_done(node, (struct job *)request);
}

static void read_own_mail(struct node *node) {
    struct mailbox *mail = &node->own_mail;
    for (size_t i = 0; i < mail->count && !node->halted; i++) {
        /* A copy, since answering may move the letters. */
        struct message message = mail->letters[i].message;
        dispatch_message(node, SELF_LINK, &message);
    }
    mailbox_empty(mail);
}

/* In the order that takes a value furthest in one pass. */
static void (*const parts[])(struct node *) = {
    read_own_mail, learner_step, delivery_step, snapshots_step,   barrier_step,
    client_step,   command_step, catch_up_step, watch_step,       election_step,
    phase1_step,   leader_step,  acceptor_step, subscribers_step, survey_step};

uint64_t node_step(struct node *node, uint64_t now) {
    bool active = wake(node, now), more = active;
    node->wake_at = NEVER;
    for (int pass = 0; more && pass < MAX_PASSES; pass++) {
        node->again = false;
        for (size_t i = 0; i < sizeof parts / sizeof *parts && !node->halted; i++)
            parts[i](node);
        more = (node->again || node->own_mail.count) && !node->halted;
    }
    node->again = false;
    if (!node->halted)
        journal_step(node);
    if (node->halted)
        return NEVER;
    return more || node->again ? node->now : node->wake_at;
}

void node_resume_after(struct node *node, uint64_t index) {
    delivery_move(node, min_u64(index, INT64_MAX));
    node->again = true;
}

void node_snapshot(struct node *node) {
    node->snapshots.requested = node->again = true;
}

void node_ping_members(struct node *node) {
    survey_soon(node);
}
