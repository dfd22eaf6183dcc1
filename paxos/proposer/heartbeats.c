#include "paxos/proposer/proposer.h"

/* With more busy clients than this, outlines would cost more than direct votes save. */
enum { CROWD = 16 };

static uint64_t flags_of(const struct proposer *proposer) {
    const struct announcer *announcer = &proposer->announcer;
    return (proposer->followers.has_q2 ? HEARTBEAT_HAS_Q2 : 0) |
           (proposer_has_recovered(proposer) ? HEARTBEAT_SERVING : 0) |
           (proposer->followers.stuck ? HEARTBEAT_STUCK : 0) |
           (announcer->retired_number != announcer->next_number ? HEARTBEAT_RETIRING : 0) |
           (proposer->heartbeats.crowded ? HEARTBEAT_CROWDED : 0) |
           (proposer->phase2.timeouts ? HEARTBEAT_WIDENED : 0) |
           (proposer->context->options.prefer.automatic ? HEARTBEAT_WANTS_DEMAND : 0);
}

static struct message heartbeat(const struct proposer *proposer, uint64_t stamp) {
    const struct announcer *announcer = &proposer->announcer;
    return (struct message){MESSAGE_HEARTBEAT,
                            .heartbeat = {.ballot = proposer->ballot,
                                          .stamp = stamp,
                                          .flags = flags_of(proposer),
                                          .number = proposer->heartbeats.number,
                                          .commit = log_chosen(proposer->log),
                                          .timeout_us = max_u64(phase2_timeout(proposer),
                                                                3 * proposer->phase2.relay_us),
                                          .trim_index = proposer->journal->trim_index,
                                          .announced = announcer->current,
                                          .retired_number = announcer->retired_number,
                                          .retired_slot = announcer->retired_slot,
                                          .clock = proposer->context->now,
                                          .index = proposer->log->state.index,
                                          .chain = proposer->log->state.chain,
                                          .placement = proposer->placement.reason}};
}

void heartbeats_soon(struct proposer *proposer) {
    proposer->heartbeats.sent_at = 0;
}

void heartbeats_greet(struct proposer *proposer, link_id link) {
    if (!proposer->followers.has_q2)
        return;
    struct message message = heartbeat(proposer, 0);
    context_send(proposer->context, link, &message);
}

void heartbeats_confirm(struct proposer *proposer, struct acceptor_set set) {
    proposer->heartbeats.number++;
    struct message message = heartbeat(proposer, pings_stamp(proposer->pings));
    peers_send_each(proposer->peers, set, &message);
}

/* Over the last second. A new leader looks back over the whole table, so that a crowd does not all
 * subscribe at once. */
static void count_clients(struct proposer *proposer) {
    struct heartbeats *heartbeats = &proposer->heartbeats;
    const struct sessions *sessions = &proposer->log->state.sessions;
    const struct session *session = sessions->count > CROWD ? sessions->oldest : NULL;
    for (int i = 0; session && i <= CROWD; i++)
        session = session->prev; /* from the newest back */
    bool crowded = session && session->last_slot > heartbeats->counted_slot;
    heartbeats->crowded |= crowded;
    if (is_recent(proposer->context, heartbeats->counted_at, SECOND))
        return;
    heartbeats->crowded = crowded;
    heartbeats->counted_at = proposer->context->now;
    heartbeats->counted_slot = log_chosen(proposer->log);
}

static void send_to_all(struct proposer *proposer) {
    const struct roster *roster = &proposer->peers->current;
    heartbeats_confirm(proposer, log_acceptors(proposer->log));
    struct message message = heartbeat(proposer, pings_stamp(proposer->pings));
    for (int id = 0; id < roster->membership->proposer_count; id++)
        if (id >= roster->membership->acceptor_count ||
            roster->proposers[id] != roster->acceptors[id])
            context_send(proposer->context, roster->proposers[id]->link, &message);
    message.heartbeat.stamp = 0;
    subscribers_send_heartbeat(proposer->subscribers, &message);
    uint64_t news = message.heartbeat.flags & (HEARTBEAT_HAS_Q2 | HEARTBEAT_SERVING);
    if (news != proposer->heartbeats.told_flags)
        subscribers_tell_listeners(proposer->subscribers, &message);
    proposer->heartbeats.told_flags = news;
}

void heartbeats_step_as_candidate(struct proposer *proposer) {
    struct context *context = proposer->context;
    if (!is_due(context, proposer->heartbeats.sent_at + HEARTBEAT_INTERVAL))
        return;
    struct message message = {MESSAGE_HEARTBEAT,
                              .heartbeat = {.ballot = proposer->ballot,
                                            .stamp = pings_stamp(proposer->pings),
                                            .flags = HEARTBEAT_CANDIDATE}};
    FOR_EACH_ACCEPTOR (id, log_acceptors(proposer->log)) {
        struct peer *peer = proposer->peers->current.acceptors[id];
        if (peer->status.version)
            context_send(context, peer->link, &message);
        else
            pings_send(proposer->pings, peer);
    }
    proposer->heartbeats.sent_at = context->now;
    wake_by(context, context->now + HEARTBEAT_INTERVAL);
}

void heartbeats_step(struct proposer *proposer) {
    struct heartbeats *heartbeats = &proposer->heartbeats;
    struct context *context = proposer->context;
    if (heartbeats->sent_at && !is_due(context, heartbeats->sent_at + HEARTBEAT_INTERVAL))
        return;
    count_clients(proposer);
    send_to_all(proposer);
    heartbeats->sent_at = context->now;
    heartbeats->chosen[1] = heartbeats->chosen[0];
    heartbeats->chosen[0] = log_chosen(proposer->log);
    wake_by(context, context->now + HEARTBEAT_INTERVAL);
}
