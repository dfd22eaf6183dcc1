#include "paxos/core.h"

static void follow(struct node *node, link_id link, uint64_t ballot) {
    node->watch.ballot = ballot;
    node->watch.heard_at = node->now;
    node->watch.link = link;
}

static void note_leader(struct node *node, link_id link, const struct heartbeat *heartbeat) {
    struct leader_watch *watch = &node->watch;
    if (ballot_epoch(heartbeat->ballot) < node_epoch(node) || heartbeat->ballot < watch->ballot)
        return;
    if (!(heartbeat->flags & HEARTBEAT_HAS_Q2)) {
        if (heartbeat->ballot == watch->ballot)
            watch_lose(node);
        return;
    }
    follow(node, link, heartbeat->ballot);
    watch->leader = ballot_proposer(heartbeat->ballot);
    watch->open = heartbeat->flags & HEARTBEAT_OPEN;
    watch->timeout_us = min_u64(max_u64(heartbeat->timeout_us, MIN_TIMEOUT), SECOND);
    watch->announced = heartbeat->announced;
    election_yield_to(node, heartbeat->ballot);
}

void watch_on_heartbeat(struct node *node, link_id link, const struct message *message) {
    const struct heartbeat *heartbeat = &message->heartbeat;
    note_leader(node, link, heartbeat);
    learner_note_commit(node, heartbeat->ballot, heartbeat->commit);
    acceptor_retire(node, heartbeat);
    journal_allow_trim(node, heartbeat->trim_index);
    if (heartbeat->stamp && node_is_member(node))
        survey_answer(node, link, heartbeat->stamp, heartbeat);
}

void watch_expect(struct node *node, link_id link, uint64_t ballot) {
    if (ballot <= node->watch.ballot)
        return;
    follow(node, link, ballot);
    node->watch.open = false;
}

void watch_lose(struct node *node) {
    struct leader_watch *watch = &node->watch;
    if (!watch->ballot)
        return;
    election_schedule(node, ballot_proposer(watch->ballot));
    watch->ballot = 0;
    watch->link = NO_LINK;
    watch->leader = -1;
    watch->open = false;
    watch->lost_at = node->now;
}

void watch_step(struct node *node) {
    struct leader_watch *watch = &node->watch;
    if (watch->ballot && (node_due(node, watch->heard_at + SILENCE_LIMIT) ||
                          (watch->link == SELF_LINK && !election_is_running(node))))
        watch_lose(node);
    if (watch->leader == watch->reported)
        return;
    watch->reported = watch->leader;
    enum log_level level = node_is_member(node) ? LEVEL_INFO : LEVEL_DEBUG;
    if (watch->leader < 0)
        node_log(node, level, "lost the leader");
    else
        node_log(node, level, "proposer %d leads", watch->leader);
    node->effects.leader_changed(node->effects.context, watch->leader);
}

struct peer *watch_open_leader(const struct node *node) {
    return node->watch.open && !node_is_founding(node) ? peers_owner(node, node->watch.ballot)
                                                       : NULL;
}
