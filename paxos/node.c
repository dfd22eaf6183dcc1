/* The events and requests of node.h, and the order in which the parts take their steps. */
#include "paxos/core.h"
#include "paxos/peers/relocation.h"

/* Work that keeps making more work, as a closed loop on one node does, yields after this much. */
enum { MAX_PASSES = 8 };

/* False if the node must not act on anything but its store. */
static bool wake(struct node *node, uint64_t now) {
    struct context *context = &node->context;
    context->now = max_u64(context->now, now);
    if (!node->started && !context->halted) {
        peers_enter_epoch(&node->peers);
        proposer_schedule(&node->proposer, -1);
        node->started = !context->halted;
    }
    return !context->halted && node->journal.mode != JOURNAL_STARTING;
}

void node_receive(struct node *node, link_id link, const struct message *message, uint64_t now) {
    if (wake(node, now))
        dispatch_message(node, link, message);
}

void node_link_up(struct node *node, link_id link, uint64_t now) {
    struct peer *peer = wake(node, now) ? peers_find(&node->peers, link) : NULL;
    if (peer)
        pings_on_link_up(&node->pings, peer);
}

void node_link_down(struct node *node, link_id link, uint64_t now) {
    if (!wake(node, now))
        return;
    struct peer *peer = peers_find(&node->peers, link);
    if (peer) {
        peers_note_link_down(peer);
        proposer_note_link_down(&node->proposer);
        if (peer == detector_server(&node->detector))
            client_note_link_down(&node->client);
    }
    if (link == node->detector.link)
        node_lose_leader(node);
    subscribers_drop(&node->subscribers, link);
    fetcher_link_down(&node->catch_up.fetcher, link);
    fetcher_link_down(&node->delivery.fetcher, link);
    snapshots_link_down(&node->snapshots, link);
}

static void release_replies(struct node *node, struct mailbox *replies) {
    for (size_t i = 0; i < replies->count; i++)
        acceptor_release(&node->acceptor, replies->letters[i].link, &replies->letters[i].message);
    mailbox_empty(replies);
}

void node_store_done(struct node *node, struct store_request *request, uint64_t now) {
    struct job *job = (struct job *)request;
    wake(node, now);
    if (node->context.halted)
        return;
    switch (request->operation) {
    case STORE_LOAD:
        if (journal_check_answer(&node->journal, job))
            restart_from(node, &request->load);
        break;
    case STORE_WRITE:
        if (journal_check_answer(&node->journal, job))
            release_replies(node, journal_written(&node->journal, &request->write));
        break;
    case STORE_READ:
        log_server_read_done(&node->log_server, job);
        journal_check_answer(&node->journal, job);
        break;
    case STORE_SAVE_CHUNK:
        snapshots_chunk_saved(&node->snapshots, request);
        break;
    case STORE_FETCH_CHUNK:
        log_server_chunk_done(&node->log_server, job);
        break;
    }
    journal_free_job(&node->journal, job);
}

static void read_own_mail(struct node *node) {
    struct mailbox *mail = &node->context.own_mail;
    for (size_t i = 0; i < mail->count && !node->context.halted; i++) {
        /* A copy, since answering may move the letters. */
        struct message message = mail->letters[i].message;
        dispatch_message(node, SELF_LINK, &message);
    }
    mailbox_empty(mail);
}

/* Safety: indexes mean nothing in another cluster's log. */
static void check_cluster(struct node *node) {
    uint64_t expected = node->expected_cluster, cluster = node->context.cluster;
    if (!expected || !cluster || cluster == expected || cluster_precedes(expected, cluster) ||
        cluster_precedes(cluster, expected))
        return;
    struct error why;
    error_set(&why,
              "the application's state is from cluster %08" PRIx64 ", but this is cluster "
              "%08" PRIx64 ": start the application with an empty state, or correct the config",
              expected, cluster);
    context_halt(&node->context, why.text);
}

static void step_delivery(struct node *node) {
    delivery_step(&node->delivery);
    log_server_step(&node->log_server);
}

static void step_snapshots(struct node *node) {
    snapshots_step(&node->snapshots);
}

static void step_client(struct node *node) {
    barrier_step(&node->barrier);
    if (node->barrier.stage == BARRIER_REFUTED)
        delivery_end(&node->delivery);
    client_step(&node->client);
    if (node->commands.running)
        pings_note_busy(&node->pings);
    commands_step(&node->commands, proposer_may_lead(&node->proposer));
}

/* A client with values in flight cannot skip to a later epoch, and must get there by the log. */
static bool needs_the_log(const struct node *node) {
    return !pings_take_receipts(&node->pings) ||
           (client_is_waiting(&node->client) &&
            (node->client.in_doubt || log_epoch(&node->log) != peers_newest_epoch(&node->peers)));
}

static void step_catch_up(struct node *node) {
    if (!needs_the_log(node)) {
        catch_up_cancel(&node->catch_up);
        return;
    }
    if (catch_up_is_done(&node->catch_up))
        client_note_caught_up(&node->client);
    if (catch_up_must_go_back(&node->catch_up))
        apply_empty_log(node);
    catch_up_step(&node->catch_up, client_is_waiting(&node->client));
}

static void step_proposer(struct node *node) {
    struct detector *detector = &node->detector;
    if (detector_is_overdue(detector) ||
        (detector->link == SELF_LINK && !proposer_may_lead(&node->proposer)))
        node_lose_leader(node);
    detector_report(detector);
    proposer_step(&node->proposer);
    uint64_t fence = node_fence(node);
    if (fence != node->reported_fence && !node->context.halted) {
        node->reported_fence = fence;
        node->context.effects.leader_changed(node->context.effects.context, detector->reported);
    }
}

static void step_peers(struct node *node) {
    acceptor_step(&node->acceptor);
    subscribers_step(&node->subscribers);
    uint64_t incarnation = journal_is_ready(&node->journal) ? node->acceptor.record.incarnation : 0;
    if (relocation_step(&node->peers, incarnation)) {
        pings_soon(&node->pings);
        proposer_note_link_down(&node->proposer);
    }
    pings_note_state(&node->pings,
                     snapshots_hold_state(&node->snapshots) && !node->fork_check.diverged);
    pings_step(&node->pings, proposer_leads(&node->proposer), node->proposer.pre_vote.started_at);
}

static void step_fork_check(struct node *node) {
    fork_check_step(&node->fork_check);
    if (!node->fork_check.diverged)
        return;
    if (node->proposer.state != PROPOSER_FOLLOWER)
        proposer_step_down(&node->proposer);
    node_lose_leader(node);
    detector_report(&node->detector);
}

/* In the order that takes a value furthest in one pass. */
static const struct {
    void (*take)(struct node *node);
    bool while_diverged;
} steps[] = {
    {read_own_mail, true},   {apply_fetched, false}, {apply_chosen, false},
    {step_fork_check, true}, {check_cluster, true},  {step_delivery, false},
    {step_snapshots, false}, {step_client, false},   {step_catch_up, false},
    {step_proposer, false},  {step_peers, true},
};

/* Safety: the application must be able to get its state back after a restart. */
static uint64_t trim_limit(const struct node *node) {
    const struct node_options *options = &node->context.options;
    const struct delivery *delivery = &node->delivery;
    if (node->fork_check.diverged)
        return 0;
    if (options->saves)
        return min_u64(delivery->trim_limit, node->snapshots.stored.index);
    if (options->delivers && !delivery->stranded)
        return min_u64(delivery->trim_limit, delivery->delivered);
    return delivery->trim_limit;
}

/* Last, so that all that the step caused shares one write. */
static void step_journal(struct node *node) {
    struct journal *journal = &node->journal;
    acceptor_note_cluster(&node->acceptor);
    journal_fail_if_hung(journal);
    if (!journal_is_open(journal) && !restart_would_harm(node))
        journal_load(journal);
    journal_flush(journal, trim_limit(node));
}

uint64_t node_step(struct node *node, uint64_t now) {
    struct context *context = &node->context;
    bool more = wake(node, now);
    context->wake_at = NEVER;
    context->yielding = false;
    for (int pass = 0; more && pass < MAX_PASSES; pass++) {
        context->again = false;
        for (size_t i = 0; i < sizeof steps / sizeof *steps && !context->halted; i++)
            if (steps[i].while_diverged || !node->fork_check.diverged)
                steps[i].take(node);
        more = (context->again || context->own_mail.count) && !context->halted;
    }
    context->again = false;
    if (context->options.acceptor && !context->halted)
        step_journal(node);
    if (context->halted)
        return NEVER;
    return more || context->again ? context->now : context->wake_at;
}

enum submit_result node_submit(struct node *node, const void *value, size_t size) {
    return client_submit(&node->client, 0, value, size);
}

enum submit_result node_submit_fenced(struct node *node, uint64_t fence, const void *value,
                                      size_t size) {
    if (!fence || fence != node_fence(node))
        return SUBMIT_FENCED;
    return client_submit(&node->client, fence, value, size);
}

uint64_t node_last_sent_ticket(const struct node *node) {
    return node->client.last_sent;
}

uint64_t node_read(struct node *node) {
    return barrier_request(&node->barrier);
}

void node_commit_before_reads(struct node *node) {
    barrier_demand_commits(&node->barrier);
}

void node_resume_after(struct node *node, uint64_t index) {
    delivery_resume_after(&node->delivery, min_u64(index, INT64_MAX));
}

void node_expect_cluster(struct node *node, uint64_t cluster) {
    node->expected_cluster = cluster;
    step_again(&node->context);
}

void node_pause_delivery(struct node *node, bool paused) {
    delivery_pause(&node->delivery, paused);
}

void node_pause_snapshot(struct node *node, bool paused) {
    snapshots_pause(&node->snapshots, paused);
}

void node_limit_trim(struct node *node, uint64_t index) {
    delivery_limit_trim(&node->delivery, index);
}

void node_commit_now(struct node *node) {
    phase2_commit_now(&node->proposer);
}

void node_trim(struct node *node, uint64_t index) {
    commands_trim(&node->commands, index);
}

void node_snapshot(struct node *node) {
    saver_request(&node->snapshots);
}

bool node_reconfigure(struct node *node, const struct membership *target) {
    return commands_reconfigure(&node->commands, target);
}

bool node_transfer(struct node *node, int proposer) {
    return commands_transfer(&node->commands, proposer);
}

void node_cancel_command(struct node *node) {
    commands_cancel(&node->commands);
}

bool node_probe(struct node *node, struct membership *config) {
    if (!config) {
        roster_clear(&node->peers, &node->peers.probed);
        return true;
    }
    return roster_set(&node->peers, &node->peers.probed, config);
}

bool node_ask(struct node *node, int acceptor, struct message *request) {
    const struct roster *roster = &node->peers.newest;
    if (!node->started || acceptor < 0 || acceptor >= roster->membership->acceptor_count)
        return false;
    context_send(&node->context, roster->acceptors[acceptor]->link, request);
    step_again(&node->context);
    return true;
}

void node_ping_members(struct node *node) {
    pings_survey(&node->pings);
}
