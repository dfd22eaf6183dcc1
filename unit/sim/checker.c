#include "unit/sim/checker.h"

#include "paxos/log/log_state.h"
#include "unit/sim/injector.h"
#include "unit/sim/memory.h"
#include "unit/sim/scenario.h"
#include "unit/sim/trace.h"

struct announced_q2 {
    struct announce announce;
    struct acceptor_set recorded_by;
    struct announced_q2 *next;
};

struct proposal {
    struct entry entry;
    host_set stored_by;
    struct acceptor_set voters; /* those whose votes count */
    struct announced_q2 *sent_to;
    bool decided;
    struct proposal *next;
};

static bool lost_a_disk;

void checker_begin(void) {
    lost_a_disk = false;
}

void checker_note_loss(const struct host *host) {
    lost_a_disk = true;
    for (struct cluster *cluster = clusters_first(); cluster; cluster = cluster->next)
        for (size_t slot = 0; slot < cluster->slot_capacity; slot++)
            for (struct proposal *each = cluster->slots[slot].proposals; each; each = each->next)
                each->stored_by &= ~host_bit(host);
}

void checker_note_adoption(const struct host *host, uint64_t from, uint64_t to) {
    struct cluster *cluster = cluster_with_id(to);
    REQUIRE(from != to && cluster_leads_to(cluster_with_id(from), cluster),
            "founding: %s goes from cluster %" PRIx64 " to %" PRIx64, host->name, from, to);
    if (cluster->adopted || !cluster->origin)
        return;
    bool second = false;
    for (const struct cluster *other = clusters_first(); other; other = other->next)
        second |= other->adopted && other->origin == cluster->origin;
    REQUIRE(!second || scenario.refounds, "founding: %s belongs to a second cluster", host->name);
    sim.count.second_foundings += second;
    cluster->adopted = true;
    if (sim.cluster->origin == cluster->origin)
        sim.cluster = cluster;
}

bool needs_every_vote(const struct membership *membership) {
    struct acceptor_set everyone = set_of_first(membership->acceptor_count);
    FOR_EACH_ACCEPTOR (id, everyone)
        if (quorum_reached(membership->quorums, PHASE_2, set_minus(everyone, set_of(id))))
            return false;
    return !membership->announce;
}

/* The ballots of a founding epoch belong to the origin, whichever cluster their node is of. */
static struct cluster *cluster_of_ballot(const struct host *host, uint64_t ballot) {
    struct cluster *cluster = ballot_epoch(ballot) ? cluster_of(host) : clusters_first();
    return cluster->origin && cluster->origin->epoch == ballot_epoch(ballot) ? cluster->origin
                                                                             : cluster;
}

/* A founding epoch has no seats, so nothing keeps an emptied store from voting in it again. */
static bool has_memory(const struct cluster *cluster) {
    return cluster->origin || !lost_a_disk;
}

/* A decision counts only in the epoch that governs its slot, so the prefix grows in order. */
static void extend_prefix(struct cluster *cluster) {
    while (cluster->chosen + 1 < cluster->slot_capacity) {
        const struct proposal *each = cluster->slots[cluster->chosen + 1].proposals;
        while (each && !(each->decided && ballot_epoch(each->entry.ballot) == cluster->epoch))
            each = each->next;
        if (!each)
            return;
        uint64_t before = cluster->last_index;
        cluster_append(cluster, &each->entry);
        cluster->slots[cluster->chosen].decided_by = each;
        if (cluster->last_index > before)
            injector_note_value_chosen(each->entry.ballot);
    }
}

/* Once a value is decided under a ballot, every higher ballot of the epoch proposes that value. */
static void check_theorem_2(const struct cluster *cluster, const struct proposal *low,
                            const struct proposal *high) {
    uint64_t decided = low->entry.ballot, later = high->entry.ballot;
    if (!low->decided || later <= decided || ballot_epoch(later) != ballot_epoch(decided))
        return;
    REQUIRE(same_bytes(low->entry.batch, high->entry.batch) || !has_memory(cluster),
            "Theorem 2: slot %" PRIu64 " is decided under " BALLOT ", but " BALLOT
            " proposes another value",
            low->entry.slot, BALLOT_PARTS(decided), BALLOT_PARTS(later));
}

static bool has_quorum(const struct cluster *cluster, const struct proposal *proposal) {
    const struct membership *membership =
        cluster_membership(cluster, ballot_epoch(proposal->entry.ballot));
    if (!membership->announce || !cluster->origin)
        return quorum_reached(membership->quorums, PHASE_2, proposal->voters);
    for (const struct announced_q2 *each = proposal->sent_to; each; each = each->next)
        if (set_covers(proposal->voters, each->announce.q2))
            return true;
    return false;
}

static void count_votes(struct cluster *cluster, struct proposal *proposal) {
    if (proposal->decided || !has_quorum(cluster, proposal))
        return;
    proposal->decided = true;
    for (struct proposal *each = cluster->slots[proposal->entry.slot].proposals; each;
         each = each->next)
        check_theorem_2(cluster, proposal, each);
    if (cluster->origin)
        extend_prefix(cluster);
    else if (proposal->entry.slot == cluster->chosen + 1)
        cluster_found(cluster, &proposal->entry);
}

static struct proposal *proposal_from(struct proposal *each, uint64_t ballot) {
    while (each && each->entry.ballot != ballot)
        each = each->next;
    return each;
}

static struct proposal *find_proposal(const struct cluster *cluster, uint64_t ballot,
                                      uint64_t slot) {
    return slot < cluster->slot_capacity ? proposal_from(cluster->slots[slot].proposals, ballot)
                                         : NULL;
}

static struct proposal *proposal_of(const struct host *host, struct cluster *cluster,
                                    const struct entry *entry) {
    struct proposal *proposal = find_proposal(cluster, entry->ballot, entry->slot);
    for (; proposal; proposal = proposal_from(proposal->next, entry->ballot)) {
        if (same_bytes(proposal->entry.batch, entry->batch))
            return proposal;
        REQUIRE(!has_memory(cluster),
                "ballots: %s has a second value for slot %" PRIu64 " under " BALLOT, host->name,
                entry->slot, BALLOT_PARTS(entry->ballot));
    }
    MAKE_ROOM(cluster->slots, cluster->slot_capacity, entry->slot);
    struct true_slot *slot = &cluster->slots[entry->slot];
    proposal = NEW(struct proposal);
    *proposal = (struct proposal){.entry = *entry, .next = slot->proposals};
    clusters_keep(entry->batch);
    slot->proposals = proposal;
    for (const struct proposal *each = proposal->next; each; each = each->next)
        check_theorem_2(cluster, each, proposal);
    if (entry->ballot > cluster->highest_ballot) {
        cluster->highest_ballot = entry->ballot;
        sim.count.elections++;
    }
    return proposal;
}

void checker_note_proposal(const struct host *host, const struct entry *entry) {
    proposal_of(host, cluster_of_ballot(host, entry->ballot), entry);
}

void checker_note_vote(const struct host *host, uint64_t incarnation, const struct entry *entry) {
    struct cluster *cluster = cluster_of_ballot(host, entry->ballot);
    struct proposal *proposal = proposal_of(host, cluster, entry);
    const struct membership *membership = cluster_membership(cluster, ballot_epoch(entry->ballot));
    int id = host->options.id;
    proposal->stored_by |= host_bit(host);
    REQUIRE(id < membership->acceptor_count &&
                (!cluster->origin || membership->incarnations[id] == incarnation ||
                 needs_every_vote(membership)),
            "seats: %s votes under " BALLOT " without a seat", host->name,
            BALLOT_PARTS(entry->ballot));
    set_add(&proposal->voters, id);
    count_votes(cluster, proposal);
}

bool checker_has_vote(const struct host *host, uint64_t ballot, uint64_t slot) {
    struct proposal *each = find_proposal(cluster_of_ballot(host, ballot), ballot, slot);
    while (each && !(each->stored_by & host_bit(host)))
        each = proposal_from(each->next, ballot);
    return each != NULL;
}

host_set checker_holders(const struct proposal *proposal) {
    return proposal->stored_by;
}

/* Announcements */

static struct announced_q2 *find_q2(struct announced_q2 *list, uint64_t ballot,
                                    struct acceptor_set q2) {
    while (list && !(list->announce.ballot == ballot && set_equals(list->announce.q2, q2)))
        list = list->next;
    return list;
}

static struct announced_q2 *add_q2(struct announced_q2 **list, struct announce announce) {
    struct announced_q2 *added = NEW(struct announced_q2);
    *added = (struct announced_q2){.announce = announce, .next = *list};
    return *list = added;
}

void checker_note_announcement(const struct host *host, uint64_t incarnation,
                               const struct announce *announce) {
    struct cluster *cluster = cluster_of(host);
    const struct membership *membership =
        cluster_membership(cluster, ballot_epoch(announce->ballot));
    struct announced_q2 *record = find_q2(cluster->announcements, announce->ballot, announce->q2);
    if (!record) {
        bool proper = quorum_reached(membership->quorums, PHASE_2, announce->q2);
        REQUIRE(proper || quorum_reached(membership->quorums, PHASE_1, announce->q2),
                "announcements: " BALLOT " announces a set that is no quorum",
                BALLOT_PARTS(announce->ballot));
        record = add_q2(&cluster->announcements, *announce);
        sim.count.announcements++;
        sim.count.fallbacks += !proper;
    }
    if (announce->number > record->announce.number)
        record->announce.number = announce->number;
    if (membership->incarnations[host->options.id] == incarnation)
        set_add(&record->recorded_by, host->options.id);
}

struct acceptor_set checker_announced(const struct host *host, uint64_t ballot, uint64_t number) {
    const struct announced_q2 *each = cluster_of(host)->announcements;
    while (each && !(each->announce.ballot == ballot && each->announce.number == number))
        each = each->next;
    return each ? each->announce.q2 : NO_ACCEPTORS;
}

static bool is_recorded(const struct cluster *cluster, const struct announced_q2 *announced) {
    struct acceptor_set registry =
        cluster_membership(cluster, ballot_epoch(announced->announce.ballot))->registry;
    return 2 * set_size(set_common(announced->recorded_by, registry)) > set_size(registry);
}

void checker_note_q2(const struct host *host, uint64_t ballot, uint64_t slot,
                     struct acceptor_set announced) {
    if (set_is_empty(announced))
        return;
    struct cluster *cluster = cluster_of_ballot(host, ballot);
    struct proposal *proposal = find_proposal(cluster, ballot, slot);
    if (!proposal || find_q2(proposal->sent_to, ballot, announced))
        return;
    const struct announced_q2 *record = find_q2(cluster->announcements, ballot, announced);
    REQUIRE(record && is_recorded(cluster, record),
            "announcements: %s uses a Q2 for slot %" PRIu64 " that the registry has not recorded",
            host->name, slot);
    add_q2(&proposal->sent_to, record->announce);
    count_votes(cluster, proposal);
}

/* A leader may name a Q2 to its own acceptor alone, in an accept that never leaves the node. */
static void infer_q2(const struct host *leader, const struct cluster *cluster,
                     const struct entry *entry) {
    const struct proposal *proposal = find_proposal(cluster, entry->ballot, entry->slot);
    if (!proposal || leader->options.id != ballot_proposer(entry->ballot))
        return;
    for (const struct announced_q2 *each = cluster->announcements; each; each = each->next)
        if (!proposal->decided && each->announce.ballot == entry->ballot &&
            is_recorded(cluster, each) && set_has(each->announce.q2, leader->options.id) &&
            set_covers(proposal->voters, each->announce.q2))
            checker_note_q2(leader, entry->ballot, entry->slot, each->announce.q2);
}

/* What nodes take as chosen */

static struct true_slot *chosen_slot(const struct host *host, const struct cluster *cluster,
                                     uint64_t slot) {
    REQUIRE(slot <= cluster->chosen,
            "durability: %s takes slot %" PRIu64 " as chosen, but no Q2 has it on disk", host->name,
            slot);
    return &cluster->slots[slot];
}

static bool stands_in_for(const struct true_slot *slot, const struct blob *blob) {
    struct batch batch = batch_open(blob);
    return !slot->chain && !batch.creator && !batch.count && batch.first_index == slot->first_index;
}

static bool outlines(const struct true_slot *slot, const struct blob *blob) {
    struct batch outline = batch_open(blob), batch = batch_open(slot->batch);
    return outline.flags == (batch.flags | BATCH_OUTLINE) && outline.creator == batch.creator &&
           outline.first_index == batch.first_index && outline.count == batch.count;
}

void checker_check_learned(const struct host *host, const struct entry *entry) {
    TRACE(host, "learns slot %" PRIu64, entry->slot);
    const struct cluster *cluster = cluster_of(host);
    const struct cluster *origin = cluster->origin ? cluster->origin : cluster;
    const struct cluster *founded =
        entry->slot == origin->chosen + 1 ? cluster_founded_by(origin, entry->batch) : NULL;
    if (founded && cluster == origin)
        return;
    REQUIRE(!founded || founded == cluster || founded->id != cluster->id,
            "founding: %s starts a second log under the id of cluster %" PRIx64, host->name,
            cluster->id);
    if (entry->slot > cluster->chosen)
        infer_q2(host, cluster, entry);
    const struct true_slot *slot = chosen_slot(host, cluster, entry->slot);
    if (sim.forked)
        return;
    REQUIRE(slot->batch && (same_bytes(slot->batch, entry->batch) ||
                            stands_in_for(slot, entry->batch) || outlines(slot, entry->batch)),
            "agreement: %s learns another value for slot %" PRIu64, host->name, entry->slot);
}

void checker_check_stored(const struct host *host, const struct entry *entry) {
    const struct true_slot *slot = chosen_slot(host, cluster_of(host), entry->slot);
    REQUIRE(sim.forked || (slot->chain ? same_bytes(slot->batch, entry->batch)
                                       : stands_in_for(slot, entry->batch)),
            "agreement: %s stores another value as chosen in slot %" PRIu64, host->name,
            entry->slot);
}

void checker_check_checkpoint(const struct host *host, const struct checkpoint *checkpoint) {
    struct true_slot *slot = chosen_slot(host, cluster_of(host), checkpoint->slot);
    REQUIRE(slot->last_index == checkpoint->index,
            "checkpoints: %s has index %" PRIu64 " at slot %" PRIu64, host->name, checkpoint->index,
            checkpoint->slot);
    struct log_hash hash;
    struct blob *state = log_state_portable(checkpoint->state, &hash);
    if (!slot->checkpoint) {
        slot->checkpoint = clusters_keep(state);
        sim.count.checkpoints++;
    }
    REQUIRE(sim.forked || same_bytes(slot->checkpoint, state),
            "checkpoints: %s has another state at slot %" PRIu64, host->name, checkpoint->slot);
    blob_release(state);
}
