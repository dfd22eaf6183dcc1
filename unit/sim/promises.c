#include "unit/sim/promises.h"

#include "unit/sim/application.h"
#include "unit/sim/checker.h"
#include "unit/sim/disk.h"
#include "unit/sim/fork.h"
#include "unit/sim/trace.h"

static bool is_at_least(uint64_t ballot, uint64_t number, const struct announce *announce) {
    return ballot > announce->ballot || (ballot == announce->ballot && number >= announce->number);
}

/* A later announcement of the same Q2 stands for it, as does its retirement. */
static bool has_recorded(const struct announcements *list, const struct announce *announce) {
    for (size_t i = 0; i < list->count; i++) {
        const struct announce *item = &list->items[i];
        if ((set_equals(item->q2, announce->q2) || set_is_empty(item->q2)) &&
            is_at_least(item->ballot, item->number, announce))
            return true;
    }
    return list->retired_number
               ? is_at_least(list->retired_ballot, list->retired_number - 1, announce)
               : list->retired_ballot > announce->ballot;
}

static void check_promised(const struct host *host, uint64_t ballot) {
    REQUIRE(host->disk && host->disk->record.promised >= ballot,
            "sync: %s answers " BALLOT " before its promise is durable", host->name,
            BALLOT_PARTS(ballot));
}

static void check_vote(const struct host *host, const struct vote *vote) {
    check_promised(host, vote->ballot);
    REQUIRE(checker_has_vote(host, vote->ballot, vote->slot) ||
                host->disk->durable.chosen >= vote->slot,
            "sync: %s votes in slot %" PRIu64 " before the vote is durable", host->name,
            vote->slot);
    checker_note_q2(host, vote->ballot, vote->slot, vote->announced);
}

static void check_announced(const struct host *host, const struct announce *announce) {
    check_promised(host, announce->ballot);
    const struct acceptor_record *record = &host->disk->record;
    REQUIRE(has_recorded(&record->announcements, announce),
            "sync: %s confirms an announcement before it is durable", host->name);
    checker_note_announcement(host, record->incarnation, announce);
}

/* Candidates will no longer hear from the earlier Q2s, so a crash must not undo what they chose. */
static void check_retirement(const struct host *leader, const struct heartbeat *heartbeat) {
    if (!heartbeat->retired_number)
        return;
    const struct membership *membership =
        cluster_membership(cluster_of(leader), ballot_epoch(heartbeat->ballot));
    struct acceptor_set q2 =
        checker_announced(leader, heartbeat->ballot, heartbeat->retired_number);
    FOR_EACH_HOST (host) {
        int id = host->options.id;
        REQUIRE(!host->disk || !set_has(q2, id) ||
                    host->disk->record.incarnation != membership->incarnations[id] ||
                    host->disk->durable.chosen >= heartbeat->retired_slot,
                "announcements: %s retires Q2s before slot %" PRIu64 " is durable at %s",
                leader->name, heartbeat->retired_slot, host->name);
    }
}

void promises_check_message(const struct host *host, const struct message *message) {
    const struct accept *accept = &message->accept;
    switch (message->type) {
    case MESSAGE_PROMISE:
        check_promised(host, message->promise.ballot);
        sim.count.promise_pages += message->promise.next_slot != 0;
        break;
    case MESSAGE_ACCEPT:
        checker_note_proposal(host, &(struct entry){accept->slot, accept->ballot, message->blob});
        checker_note_q2(host, accept->ballot, accept->slot, accept->announced);
        break;
    case MESSAGE_VOTE:
        check_vote(host, &message->vote);
        break;
    case MESSAGE_ANNOUNCED:
        check_announced(host, &message->announce);
        break;
    case MESSAGE_HEARTBEAT:
        check_retirement(host, &message->heartbeat);
        break;
    case MESSAGE_STATUS:
        fork_note_status(host, &message->status);
        REQUIRE(message->status.durable <= (host->disk ? host->disk->durable.chosen : 0),
                "sync: %s claims slot %" PRIu64 " to be durable", host->name,
                message->status.durable);
        break;
    case MESSAGE_RECEIPT:
        sim.count.receipts++;
        break;
    case MESSAGE_CHUNK:
        sim.count.chunks_sent += message->blob != NULL;
        break;
    default:
        break;
    }
}

void promises_note_asked(const struct host *host, const struct store_write *write) {
    REQUIRE(write->trim.limit <= host->application->trim_limit,
            "trimming: %s may trim up to %" PRIu64 ", past its application's limit", host->name,
            write->trim.limit);
    for (size_t i = 0; i < write->entries.count; i++)
        if (write->entries.items[i].slot > write->chosen)
            checker_note_proposal(host, &write->entries.items[i]);
}

static const struct entry *entry_after(const struct image *image, const struct store_write *write,
                                       uint64_t slot) {
    for (size_t i = write->entries.count; i--;)
        if (write->entries.items[i].slot == slot)
            return &write->entries.items[i];
    return image_entry(image, slot);
}

void promises_check_write(const struct host *host, const struct store_write *write) {
    const struct image *image = &host->disk->written;
    REQUIRE(write->acceptor && write->chosen >= image->chosen &&
                write->chosen >= write->base.slot && write->chosen >= write->checkpoint.slot,
            "store: %s writes a chosen prefix that ends too early", host->name);
    for (size_t i = 0; i < write->entries.count; i++) {
        const struct entry *entry = &write->entries.items[i];
        REQUIRE(entry->slot > image->chosen, "store: %s rewrites chosen slot %" PRIu64, host->name,
                entry->slot);
        REQUIRE(entry->slot <= write->chosen || entry->ballot >= host->disk->record.promised,
                "promise: %s votes under " BALLOT " after promising more", host->name,
                BALLOT_PARTS(entry->ballot));
    }
    uint64_t known = write->base.slot > image->chosen ? write->base.slot : image->chosen;
    for (uint64_t slot = known + 1; slot <= write->chosen; slot++) {
        const struct entry *entry = entry_after(image, write, slot);
        REQUIRE(entry, "store: %s leaves a gap at chosen slot %" PRIu64, host->name, slot);
        checker_check_stored(host, entry);
    }
    if (write->base.state)
        checker_check_checkpoint(host, &write->base);
    if (write->checkpoint.state)
        checker_check_checkpoint(host, &write->checkpoint);
    sim.count.rebases += write->base.state != NULL;
    REQUIRE(write->trim.index <= cluster_trim_index(cluster_of(host)) ||
                (host->options.saves && write->trim.index <= write->trim.limit),
            "trimming: %s trims up to %" PRIu64 ", which nobody allowed", host->name,
            write->trim.index);
}

void promises_note_record(const struct host *host, const struct blob *encoded) {
    struct acceptor_record *record = &host->disk->record;
    uint64_t incarnation = record->incarnation, promised = record->promised;
    const struct cluster *before = cluster_with_id(record->cluster);
    const struct announcements *list = &record->announcements;
    uint64_t retired_ballot = list->retired_ballot, retired_number = list->retired_number;
    REQUIRE(acceptor_record_decode(record, encoded) &&
                (!incarnation || incarnation == record->incarnation) &&
                record->promised >= promised,
            "promise: %s forgets its incarnation or its promise", host->name);
    REQUIRE(cluster_leads_to(before, cluster_with_id(record->cluster)),
            "founding: the store of %s goes over to another cluster", host->name);
    for (size_t i = 0; i < list->count; i++)
        if (!set_is_empty(list->items[i].q2))
            checker_note_announcement(host, record->incarnation, &list->items[i]);
    sim.count.retirements += list->retired_number && (list->retired_ballot != retired_ballot ||
                                                      list->retired_number != retired_number);
    REQUIRE(list->retired_slot <= cluster_of(host)->chosen,
            "announcements: %s retires a Q2 up to slot %" PRIu64 ", which is not chosen",
            host->name, list->retired_slot);
}

void promises_note_durable(const struct host *host, const struct store_write *write) {
    for (size_t i = 0; i < write->entries.count; i++)
        if (write->entries.items[i].slot > write->chosen)
            checker_note_vote(host, host->disk->record.incarnation, &write->entries.items[i]);
}
