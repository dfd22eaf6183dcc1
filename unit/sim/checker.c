#include "unit/sim/checker.h"

#include "paxos/log/log_state.h"
#include "unit/sim/application.h"
#include "unit/sim/memory.h"
#include "unit/sim/trace.h"

#include <string.h>

struct announced_q2 {
    uint64_t ballot;
    struct acceptor_set q2, recorded_by;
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

struct slot {
    struct proposal *proposals;
    /* The rest is set once the slot is in the chosen prefix. */
    const struct blob *batch;
    uint64_t chain; /* its creator if it took effect, or 0 */
    uint64_t first_index, last_index;
    struct checkpoint checkpoint;
};

static struct checker {
    struct slot *slots;
    size_t slot_capacity;
    uint64_t chosen;
    struct membership **memberships; /* by epoch */
    size_t membership_capacity;
    uint64_t epoch, working_epoch;
    struct announced_q2 *announcements;
    uint64_t highest_ballot;
    bool lost_a_disk;
} checker;

void checker_begin(struct membership *config) {
    checker = (struct checker){0};
    MAKE_ROOM(checker.slots, checker.slot_capacity, 0);
    MAKE_ROOM(checker.memberships, checker.membership_capacity, 0);
    checker.memberships[0] = membership_retain(config);
}

void checker_end(void) {
    for (size_t slot = 0; slot < checker.slot_capacity; slot++) {
        blob_release(checker.slots[slot].checkpoint.state);
        for (struct proposal *each = checker.slots[slot].proposals; each; each = each->next)
            blob_release(each->entry.batch);
    }
    for (uint64_t epoch = 0; epoch <= checker.epoch; epoch++)
        membership_release(checker.memberships[epoch]);
}

uint64_t checker_chosen(void) {
    return checker.chosen;
}

uint64_t checker_epoch(void) {
    return checker.epoch;
}

uint64_t checker_working_epoch(void) {
    return checker.working_epoch;
}

const struct membership *checker_membership(uint64_t epoch) {
    REQUIRE(epoch <= checker.epoch, "epochs: epoch %" PRIu64 " is in use before it is chosen",
            epoch);
    return checker.memberships[epoch];
}

bool checker_was_reconfigured(void) {
    return checker.memberships[checker.epoch]->revision != 0;
}

bool checker_has_run_under(const struct membership *layout) {
    for (uint64_t epoch = 1; epoch <= checker.working_epoch; epoch++)
        if (membership_same_layout(checker.memberships[epoch], layout))
            return true;
    return false;
}

void checker_note_loss(void) {
    checker.lost_a_disk = true;
}

bool needs_every_vote(const struct membership *membership) {
    struct acceptor_set everyone = set_of_first(membership->acceptor_count);
    FOR_EACH_ACCEPTOR (id, everyone)
        if (quorum_reached(membership->quorums, PHASE_2, set_minus(everyone, set_of(id))))
            return false;
    return !membership->announce;
}

static bool same_bytes(const struct blob *a, const struct blob *b) {
    return a == b || (a->size == b->size && !memcmp(a->bytes, b->bytes, a->size));
}

static void open_epoch(const struct batch *batch) {
    struct membership *next =
        membership_decode(batch->body.at, (size_t)(batch->body.end - batch->body.at));
    REQUIRE(next && next->epoch == checker.epoch + 1,
            "epochs: slot %" PRIu64 " does not hold epoch %" PRIu64, checker.chosen,
            checker.epoch + 1);
    sim.count.epochs++;
    sim.count.reconfigurations += !membership_same_layout(next, checker.memberships[checker.epoch]);
    MAKE_ROOM(checker.memberships, checker.membership_capacity, next->epoch);
    checker.memberships[++checker.epoch] = next;
    trace_membership("CHOSEN", next);
}

static void take_values(struct batch *batch) {
    uint64_t before = applications_last_index();
    REQUIRE(batch->first_index == before + 1,
            "indexes: slot %" PRIu64 " starts at %" PRIu64 ", after %" PRIu64, checker.chosen,
            batch->first_index, before);
    for (struct client_batch client_batch; batch_next_client_batch(batch, &client_batch);) {
        for (uint64_t i = 0; i < client_batch.count; i++) {
            size_t size;
            const uint8_t *bytes = get_sized(&client_batch.values, &size);
            applications_note_value(bytes, size);
        }
    }
    REQUIRE(applications_last_index() == before + batch->count,
            "indexes: slot %" PRIu64 " miscounts its values", checker.chosen);
}

static void append(const struct proposal *proposal) {
    struct slot *slot = &checker.slots[++checker.chosen];
    struct batch batch = batch_open(proposal->entry.batch);
    bool effective =
        batch.creator && (batch.flags & BATCH_STARTS_CHAIN || slot[-1].chain == batch.creator);
    TRACE(NULL, "CHOSEN: slot %" PRIu64 " under " BALLOT "%s", checker.chosen,
          BALLOT_PARTS(proposal->entry.ballot), effective ? "" : ", void");
    checker.working_epoch = checker.epoch;
    slot->batch = proposal->entry.batch;
    slot->chain = effective ? batch.creator : 0;
    slot->first_index = applications_last_index() + 1;
    if (effective && batch.flags & BATCH_MEMBERSHIP)
        open_epoch(&batch);
    else if (effective)
        take_values(&batch);
    slot->last_index = applications_last_index();
    sim.count.slots++;
    sim.count.no_ops += !batch.creator;
    sim.count.void_batches += batch.creator && !effective;
    sim.count.reproposals += batch.creator && batch.creator != proposal->entry.ballot;
}

/* A decision counts only in the epoch that governs its slot, so the prefix grows in order. */
static void extend_prefix(void) {
    while (checker.chosen + 1 < checker.slot_capacity) {
        const struct proposal *each = checker.slots[checker.chosen + 1].proposals;
        while (each && !(each->decided && ballot_epoch(each->entry.ballot) == checker.epoch))
            each = each->next;
        if (!each)
            return;
        append(each);
    }
}

static bool has_memory(uint64_t ballot) {
    return ballot_epoch(ballot) || !checker.lost_a_disk;
}

/* Once a value is decided under a ballot, every higher ballot of the epoch proposes that value. */
static void check_theorem_2(const struct proposal *low, const struct proposal *high) {
    uint64_t decided = low->entry.ballot, later = high->entry.ballot;
    if (!low->decided || later <= decided || ballot_epoch(later) != ballot_epoch(decided))
        return;
    REQUIRE(same_bytes(low->entry.batch, high->entry.batch) || !has_memory(later),
            "Theorem 2: slot %" PRIu64 " is decided under " BALLOT ", but " BALLOT
            " proposes another value",
            low->entry.slot, BALLOT_PARTS(decided), BALLOT_PARTS(later));
}

static bool has_quorum(const struct proposal *proposal) {
    const struct membership *membership = checker_membership(ballot_epoch(proposal->entry.ballot));
    if (!membership->announce || !membership->epoch)
        return quorum_reached(membership->quorums, PHASE_2, proposal->voters);
    for (const struct announced_q2 *each = proposal->sent_to; each; each = each->next)
        if (set_covers(proposal->voters, each->q2))
            return true;
    return false;
}

static void count_votes(struct proposal *proposal) {
    if (proposal->decided || !has_quorum(proposal))
        return;
    proposal->decided = true;
    for (struct proposal *each = checker.slots[proposal->entry.slot].proposals; each;
         each = each->next)
        check_theorem_2(proposal, each);
    extend_prefix();
}

static struct proposal *find_proposal(uint64_t ballot, uint64_t slot) {
    struct proposal *each = slot < checker.slot_capacity ? checker.slots[slot].proposals : NULL;
    while (each && each->entry.ballot != ballot)
        each = each->next;
    return each;
}

static struct proposal *proposal_of(const struct host *host, const struct entry *entry) {
    struct proposal *proposal = find_proposal(entry->ballot, entry->slot);
    if (proposal) {
        REQUIRE(same_bytes(proposal->entry.batch, entry->batch),
                "ballots: %s has a second value for slot %" PRIu64 " under " BALLOT, host->name,
                entry->slot, BALLOT_PARTS(entry->ballot));
        return proposal;
    }
    MAKE_ROOM(checker.slots, checker.slot_capacity, entry->slot);
    struct slot *slot = &checker.slots[entry->slot];
    proposal = NEW(struct proposal);
    *proposal = (struct proposal){.entry = *entry, .next = slot->proposals};
    blob_retain(entry->batch);
    slot->proposals = proposal;
    for (const struct proposal *each = proposal->next; each; each = each->next)
        check_theorem_2(each, proposal);
    if (entry->ballot > checker.highest_ballot) {
        checker.highest_ballot = entry->ballot;
        sim.count.elections++;
    }
    return proposal;
}

static struct announced_q2 *find_q2(struct announced_q2 *list, uint64_t ballot,
                                    struct acceptor_set q2) {
    while (list && !(list->ballot == ballot && set_equals(list->q2, q2)))
        list = list->next;
    return list;
}

static void add_q2(struct announced_q2 **list, uint64_t ballot, struct acceptor_set q2) {
    struct announced_q2 *added = NEW(struct announced_q2);
    *added = (struct announced_q2){.ballot = ballot, .q2 = q2, .next = *list};
    *list = added;
}

void checker_note_announcement(const struct host *host, uint64_t incarnation, uint64_t ballot,
                               struct acceptor_set q2) {
    const struct membership *membership = checker_membership(ballot_epoch(ballot));
    if (!find_q2(checker.announcements, ballot, q2)) {
        bool proper = quorum_reached(membership->quorums, PHASE_2, q2);
        REQUIRE(proper || quorum_reached(membership->quorums, PHASE_1, q2),
                "announcements: " BALLOT " announces a set that is no quorum",
                BALLOT_PARTS(ballot));
        add_q2(&checker.announcements, ballot, q2);
        sim.count.announcements++;
        sim.count.fallbacks += !proper;
    }
    if (!membership->epoch || membership->incarnations[host->options.id] == incarnation)
        set_add(&find_q2(checker.announcements, ballot, q2)->recorded_by, host->options.id);
}

static bool is_recorded(const struct announced_q2 *announced) {
    struct acceptor_set registry = checker_membership(ballot_epoch(announced->ballot))->registry;
    return 2 * set_size(set_common(announced->recorded_by, registry)) > set_size(registry);
}

void checker_note_proposal(const struct host *host, const struct entry *entry) {
    proposal_of(host, entry);
}

void checker_note_q2(const struct host *host, uint64_t ballot, uint64_t slot,
                     struct acceptor_set announced) {
    struct proposal *proposal = set_is_empty(announced) ? NULL : find_proposal(ballot, slot);
    if (!proposal || find_q2(proposal->sent_to, ballot, announced))
        return;
    const struct announced_q2 *record = find_q2(checker.announcements, ballot, announced);
    REQUIRE(record && is_recorded(record),
            "announcements: %s uses a Q2 for slot %" PRIu64 " that the registry has not recorded",
            host->name, slot);
    add_q2(&proposal->sent_to, ballot, announced);
    count_votes(proposal);
}

void checker_note_vote(const struct host *host, uint64_t incarnation, const struct entry *entry) {
    struct proposal *proposal = proposal_of(host, entry);
    const struct membership *membership = checker_membership(ballot_epoch(entry->ballot));
    int id = host->options.id;
    proposal->stored_by |= host_bit(host);
    REQUIRE(id < membership->acceptor_count &&
                (!membership->epoch || membership->incarnations[id] == incarnation ||
                 needs_every_vote(membership)),
            "seats: %s votes under " BALLOT " without a seat", host->name,
            BALLOT_PARTS(entry->ballot));
    set_add(&proposal->voters, id);
    count_votes(proposal);
}

bool checker_has_vote(const struct host *host, uint64_t ballot, uint64_t slot) {
    const struct proposal *proposal = find_proposal(ballot, slot);
    return proposal && proposal->stored_by & host_bit(host);
}

static const struct slot *chosen_slot(const struct host *host, uint64_t slot) {
    REQUIRE(slot <= checker.chosen,
            "durability: %s takes slot %" PRIu64 " as chosen, but no Q2 has it on disk", host->name,
            slot);
    return &checker.slots[slot];
}

static bool stands_in_for(const struct slot *slot, const struct blob *blob) {
    struct batch batch = batch_open(blob);
    return !slot->chain && !batch.creator && !batch.count && batch.first_index == slot->first_index;
}

static bool outlines(const struct slot *slot, const struct blob *blob) {
    struct batch outline = batch_open(blob), batch = batch_open(slot->batch);
    return outline.flags == (batch.flags | BATCH_OUTLINE) && outline.creator == batch.creator &&
           outline.first_index == batch.first_index && outline.count == batch.count;
}

/* A leader may name a Q2 to its own acceptor alone, in an accept that never leaves the node. */
static void infer_q2(const struct host *leader, const struct proposal *proposal) {
    const struct entry *entry = &proposal->entry;
    if (leader->options.id != ballot_proposer(entry->ballot))
        return;
    for (const struct announced_q2 *each = checker.announcements; each; each = each->next)
        if (!proposal->decided && each->ballot == entry->ballot && is_recorded(each) &&
            set_has(each->q2, leader->options.id) && set_covers(proposal->voters, each->q2))
            checker_note_q2(leader, entry->ballot, entry->slot, each->q2);
}

void checker_check_learned(const struct host *host, const struct entry *entry) {
    TRACE(host, "learns slot %" PRIu64, entry->slot);
    const struct proposal *proposal = find_proposal(entry->ballot, entry->slot);
    if (proposal && entry->slot > checker.chosen)
        infer_q2(host, proposal);
    const struct slot *slot = chosen_slot(host, entry->slot);
    REQUIRE(same_bytes(slot->batch, entry->batch) || stands_in_for(slot, entry->batch) ||
                outlines(slot, entry->batch),
            "agreement: %s learns another value for slot %" PRIu64, host->name, entry->slot);
}

void checker_check_stored(const struct host *host, const struct entry *entry) {
    const struct slot *slot = chosen_slot(host, entry->slot);
    REQUIRE(slot->chain ? same_bytes(slot->batch, entry->batch) : stands_in_for(slot, entry->batch),
            "agreement: %s stores another value as chosen in slot %" PRIu64, host->name,
            entry->slot);
}

void checker_check_checkpoint(const struct host *host, const struct checkpoint *checkpoint) {
    REQUIRE(chosen_slot(host, checkpoint->slot)->last_index == checkpoint->index,
            "checkpoints: %s has index %" PRIu64 " at slot %" PRIu64, host->name, checkpoint->index,
            checkpoint->slot);
    struct checkpoint *first = &checker.slots[checkpoint->slot].checkpoint;
    struct blob *state = log_state_portable(checkpoint->state, &(struct log_hash){0});
    if (!first->state) {
        *first = *checkpoint;
        first->state = blob_retain(state);
        sim.count.checkpoints++;
    }
    REQUIRE(same_bytes(first->state, state), "checkpoints: %s has another state at slot %" PRIu64,
            host->name, checkpoint->slot);
    blob_release(state);
}
