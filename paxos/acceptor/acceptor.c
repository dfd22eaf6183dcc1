#include "paxos/acceptor/acceptor.h"

bool acceptor_is_seated(const struct acceptor *acceptor) {
    const struct membership *membership = log_membership(acceptor->log);
    const struct node_options *options = &acceptor->context->options;
    if (!journal_is_ready(acceptor->journal) || options->id >= membership->acceptor_count)
        return false;
    if (!membership->epoch)
        return !acceptor->record.never_founds && !options->join;
    /* Whoever knew of the founding may be gone, so that it has to be chosen again. The final id
     * sees to it that no other is; release 1.0.0 restored stores without a provisional one. */
    if (membership->vacant)
        return acceptor->record.restored &&
               (cluster_is_provisional(membership->cluster) ||
                peers_newest_epoch(acceptor->peers) == membership->epoch);
    /* Safety: Paxos counts on an acceptor's memory. A store that was lost has another incarnation,
     * and must not answer as if it had promised nothing. */
    return membership->incarnations[options->id] == acceptor->record.incarnation;
}

bool acceptor_accepts(const struct acceptor *acceptor) {
    if (acceptor_is_seated(acceptor))
        return true;
    uint64_t epoch = log_epoch(acceptor->log);
    /* It joins no epoch that is over, but may have to help choose the end of its own again. */
    bool takes_part = peers_newest_epoch(acceptor->peers) == epoch ||
                      ballot_epoch(acceptor->record.promised) == epoch;
    return takes_part && journal_is_ready(acceptor->journal) &&
           peers_list_own_acceptor(acceptor->peers) &&
           membership_needs_every_vote(log_membership(acceptor->log));
}

static bool refuse(struct acceptor *acceptor, const char *request, uint64_t ballot,
                   const char *reason) {
    context_log(acceptor->context, LEVEL_DEBUG, "refuses %s under ballot " BALLOT ": %s", request,
                BALLOT_PARTS(ballot), reason);
    return false;
}

/* Every request under a ballot also asks for a promise of that ballot. */
static bool promise(struct acceptor *acceptor, link_id link, uint64_t ballot, const char *request) {
    struct acceptor_record *record = &acceptor->record;
    if (!acceptor_accepts(acceptor))
        return refuse(acceptor, request, ballot, "it has no seat, or no working store");
    if (ballot_epoch(ballot) != log_epoch(acceptor->log))
        return refuse(acceptor, request, ballot, "it is in another epoch");
    /* Safety: a later leader counts on having seen every vote below its ballot (section 2). */
    if (ballot < record->promised)
        return refuse(acceptor, request, ballot, "it has promised a higher one");
    if (ballot > record->promised) {
        record->promised = ballot;
        journal_record_changed(acceptor->journal);
        detector_expect(acceptor->detector, link, ballot);
    }
    return true;
}

/* Safety: the promise reports every vote beyond the chosen prefix, since any may be chosen. */
static bool list_votes(const struct acceptor *acceptor, struct message *reply) {
    const struct window *window = &acceptor->log->window;
    for (uint64_t number = max_u64(reply->promise.first_slot, window->chosen + 1);
         number <= window->last; number++) {
        const struct slot *slot = window_at(window, number);
        if (!slot->vote)
            continue;
        if (reply->entries.count == MAX_MESSAGE_ENTRIES ||
            reply->entries.bytes >= acceptor->context->options.limits.page_bytes) {
            reply->promise.next_slot = number;
            break;
        }
        if (!entry_list_add(&reply->entries, (struct entry){number, slot->vote_ballot, slot->vote}))
            return false;
    }
    return true;
}

static bool list_announcements(const struct acceptor *acceptor, struct message *reply) {
    if (!log_announces(acceptor->log))
        return true;
    struct encoder encoder = {0};
    announcements_encode(&acceptor->record.announcements, &encoder);
    reply->blob = encoder_finish(&encoder);
    return reply->blob != NULL;
}

/* Announcements speak of one epoch's seats, and a later epoch has no need of them. */
static void drop_old_announcements(struct acceptor *acceptor) {
    if (announcements_retire(&acceptor->record.announcements,
                             ballot_make(log_epoch(acceptor->log), 0, 0), 0, 0))
        journal_record_changed(acceptor->journal);
}

/* Phase 1b. */
bool acceptor_on_prepare(struct acceptor *acceptor, link_id link, const struct prepare *prepare) {
    if (!promise(acceptor, link, prepare->ballot, "to promise"))
        return false;
    drop_old_announcements(acceptor);
    struct message reply = {MESSAGE_PROMISE,
                            .promise = {prepare->ballot, prepare->first_slot, 0,
                                        log_chosen(acceptor->log), acceptor_is_seated(acceptor),
                                        acceptor->record.incarnation}};
    if (list_votes(acceptor, &reply) && list_announcements(acceptor, &reply))
        journal_reply_when_durable(acceptor->journal, link, &reply);
    message_clear(&reply);
    return true;
}

static void relay(struct acceptor *acceptor, const struct accept *accept, struct blob *batch) {
    struct message value = {MESSAGE_VALUE, .position = {accept->ballot, accept->slot},
                            .blob = batch};
    struct acceptor_set targets = set_common(accept->relay_to, log_acceptors(acceptor->log));
    /* The leader has since sent it to others itself. Over a thin link a second copy costs more than
     * the fetch that any acceptor which it left out will make. */
    if (acceptor->detector->flags & HEARTBEAT_WIDENED &&
        batch->size > acceptor->context->options.limits.batch_bytes)
        targets = NO_ACCEPTORS;
    FOR_EACH_ACCEPTOR (id, targets) {
        link_id link = acceptor->peers->current.acceptors[id]->link;
        if (set_has(acceptor->subscribers->waiting, id))
            context_send(acceptor->context, link, &value);
        else
            context_send_unhurried(acceptor->context, link, &value);
    }
    subscribers_relay(acceptor->subscribers, accept, &value);
}

void acceptor_count_accept(struct acceptor *acceptor) {
    acceptor->accept_requests++;
}

/* Phase 2b. */
bool acceptor_on_accept(struct acceptor *acceptor, link_id link, const struct accept *accept,
                        struct blob *batch) {
    /* Safety: a store without a seat votes only under a ballot whose phase 1 it took part in,
     * beside a seated one that must vote too, and so remembers for it. Or its vote could complete a
     * Q2 for a leader that was deposed before it existed. Release 1.0.0 names no incarnation. */
    if (accept->incarnation && accept->incarnation != acceptor->record.incarnation &&
        !acceptor_is_seated(acceptor))
        return refuse(acceptor, "to vote", accept->ballot, "another store gave that promise");
    if (!promise(acceptor, link, accept->ballot, "to vote"))
        return false;
    struct slot *slot =
        log_room(acceptor->log, acceptor->context, accept->ballot, accept->slot, batch);
    if (!slot)
        return refuse(acceptor, "to vote", accept->ballot, "the slot is chosen, or too far ahead");
    if (journal_is_full(acceptor->journal))
        return refuse(acceptor, "to vote", accept->ballot, "its store is too far behind");
    INVARIANT(accept->ballot == acceptor->record.promised);
    if (slot->vote_ballot != accept->ballot) {
        relay(acceptor, accept, batch);
        window_vote(&acceptor->log->window, slot, accept->ballot, batch);
        journal_put(acceptor->journal, (struct entry){accept->slot, accept->ballot, slot->vote});
    }
    struct message vote = {MESSAGE_VOTE, .vote = {accept->ballot, accept->slot, accept->announced}};
    journal_reply_when_durable(acceptor->journal, link, &vote);
    return true;
}

bool acceptor_on_announce(struct acceptor *acceptor, link_id link,
                          const struct announce *announce) {
    /* Safety: a candidate that this acceptor has promised to would never hear of that Q2. */
    if (!promise(acceptor, link, announce->ballot, "an announcement"))
        return false;
    drop_old_announcements(acceptor);
    announcements_add(&acceptor->record.announcements, *announce);
    journal_record_changed(acceptor->journal);
    struct message reply = {MESSAGE_ANNOUNCED, .announce = *announce};
    journal_reply_when_durable(acceptor->journal, link, &reply);
    return true;
}

void acceptor_retire(struct acceptor *acceptor, const struct heartbeat *heartbeat) {
    if (heartbeat->retired_number && acceptor_is_seated(acceptor) &&
        ballot_epoch(heartbeat->ballot) == log_epoch(acceptor->log) &&
        announcements_retire(&acceptor->record.announcements, heartbeat->ballot,
                             heartbeat->retired_number, heartbeat->retired_slot))
        journal_record_changed(acceptor->journal);
}

void acceptor_release(struct acceptor *acceptor, link_id link, struct message *reply) {
    /* A reply never precedes its write. Each kind starts with its ballot. */
    INVARIANT(reply->fields[0] <= acceptor->journal->durable_promise);
    context_send(acceptor->context, link, reply);
    if (reply->type == MESSAGE_VOTE)
        subscribers_send_vote(acceptor->subscribers, reply);
}

bool acceptor_load_record(struct acceptor *acceptor, const struct store_load *load) {
    struct acceptor_record *record = &acceptor->record;
    struct context *context = acceptor->context;
    if (load->acceptor && !acceptor_record_decode(record, load->acceptor))
        return false;
    /* Safety: a store that is empty through damage knows that there is a cluster already. */
    if (!load->acceptor)
        *record = (struct acceptor_record){.never_founds = load->damaged || context->options.join};
    if (!record->incarnation)
        record->incarnation = random_next(&context->random) | 1;
    return true;
}

bool acceptor_load_vote(struct acceptor *acceptor, struct entry vote) {
    if (ballot_epoch(vote.ballot) != log_epoch(acceptor->log))
        return true; /* its epoch ended before that slot */
    struct slot *slot = window_pending(&acceptor->log->window, vote.slot);
    if (!slot || slot->vote)
        return false;
    window_vote(&acceptor->log->window, slot, vote.ballot, vote.batch);
    return true;
}

void acceptor_note_cluster(struct acceptor *acceptor) {
    if (!journal_is_open(acceptor->journal) ||
        acceptor->record.cluster == acceptor->context->cluster)
        return;
    acceptor->record.cluster = acceptor->context->cluster;
    journal_record_changed(acceptor->journal);
}

void acceptor_step(struct acceptor *acceptor) {
    if (!journal_is_ready(acceptor->journal) || log_is_founding(acceptor->log) ||
        log_epoch(acceptor->log) != peers_newest_epoch(acceptor->peers))
        return;
    enum standing standing = acceptor_is_seated(acceptor)               ? STANDING_VOTES
                             : peers_list_own_acceptor(acceptor->peers) ? STANDING_ABSTAINS
                                                                        : STANDING_OUTSIDE;
    if (standing == acceptor->reported &&
        acceptor->reported_generation == acceptor->journal->generation)
        return;
    acceptor->reported = standing;
    acceptor->reported_generation = acceptor->journal->generation;
    static const char *const meanings[] = {
        [STANDING_VOTES] = "votes",
        [STANDING_ABSTAINS] = "abstains: its store is new or was lost. It will vote once a leader "
                              "has brought it up to date, which takes a quorum of the others",
        [STANDING_OUTSIDE] = "is not a member and does not vote: it was removed, or waits to be "
                             "added by `paxosctl reconfigure`"};
    context_log(acceptor->context, LEVEL_INFO, "acceptor %d %s", acceptor->context->options.id,
                meanings[standing]);
}
