#include "evpaxos/store/journal.h"

#include "evpaxos/store/digest.h"
#include "evpaxos/store/search.h"

#include <inttypes.h>
#include <stdlib.h>

struct journal {
    struct table *table;
    const char *name;
    struct reporter reporter;
    bool open;
    struct error failure; /* why it is not open */

    /* A write changes these before it commits. If it fails, the next load reads them afresh. */
    struct head head;
    struct blob *acceptor;
    struct digest digest;
    struct checkpoint base;      /* without its state */
    struct checkpoint next_base; /* likewise the one after it, or slot 0 until looked up */

    bool entries_to_sweep, checkpoints_to_sweep;
    size_t sweep_budget;

    struct record *records; /* of the write under way */
    size_t record_count, record_capacity;
};

static enum result out_of_memory(struct error *error) {
    error_set(error, "out of memory");
    return RESULT_FAILED;
}

static struct checkpoint checkpoint_of(const struct record *record) {
    return (struct checkpoint){record->slot, record->checkpoint.index, record->checkpoint.bytes,
                               record->blob};
}

static void close_table(struct journal *journal, enum result reason) {
    if (journal->open)
        journal->table->close(journal->table, reason);
    journal->open = false;
    journal->head = (struct head){0};
    journal->base = journal->next_base = (struct checkpoint){0};
    blob_release(journal->acceptor);
    journal->acceptor = NULL;
    digest_clear(&journal->digest);
}

/* Fails every request from here to the next load. */
static void fail(struct journal *journal, enum result result, struct error *error) {
    if (result == RESULT_DAMAGED) {
        error_wrap(error, "%s is damaged", journal->name);
        report(journal->reporter, true, "%s", error->text);
    } else {
        error_wrap(error, "%s", journal->name);
    }
    journal->failure = *error;
    close_table(journal, result);
}

/* Loading */

static enum result load_checkpoints(struct journal *journal, struct store_load *load,
                                    struct error *error) {
    struct record record;
    const struct head *head = &journal->head;
    if (head->base_slot) {
        enum result result =
            find_exactly(journal->table, RECORD_CHECKPOINT, head->base_slot, &record, error);
        if (result != RESULT_OK)
            return result;
        blob_release(record.blob);
        record.blob = NULL;
        journal->base = checkpoint_of(&record);
    }
    if (!head->has_checkpoint)
        return RESULT_OK;
    enum result result =
        find_exactly(journal->table, RECORD_CHECKPOINT, head->checkpoint_slot, &record, error);
    if (result == RESULT_OK)
        load->checkpoint = checkpoint_of(&record);
    return result;
}

static enum result load_entries(struct journal *journal, struct entry_list *entries,
                                struct error *error) {
    struct table *table = journal->table;
    struct record record = {.slot = journal->head.checkpoint_slot};
    enum result result;
    while ((result = table->find(table, RECORD_ENTRY, record.slot + 1, &record, error)) ==
           RESULT_OK) {
        bool kept =
            entry_list_add(entries, (struct entry){record.slot, record.ballot, record.blob});
        blob_release(record.blob);
        if (!kept || !digest_set(&journal->digest, record.slot, record.checksum))
            return out_of_memory(error);
    }
    if (result != RESULT_ABSENT)
        return result;
    if (journal->digest.sum == journal->head.digest)
        return RESULT_OK;
    error_set(error, "the entries after slot %" PRIu64 " are not the ones that were written",
              journal->head.checkpoint_slot);
    return RESULT_DAMAGED;
}

static enum result load_once(struct journal *journal, struct store_load *load,
                             struct error *error) {
    struct table *table = journal->table;
    bool after_damage = false;
    journal->open = true;
    enum result result = table->open(table, &after_damage, error);
    if (result != RESULT_OK)
        return result;

    struct record record;
    result = table->find(table, RECORD_HEAD, 0, &record, error);
    if (result == RESULT_OK) {
        journal->head = record.head;
        journal->acceptor = record.blob;
    } else if (result != RESULT_ABSENT) {
        return result;
    }
    load->damaged = after_damage && result == RESULT_ABSENT;
    load->acceptor = blob_retain(journal->acceptor);
    load->chosen = journal->head.chosen;
    journal->entries_to_sweep = journal->checkpoints_to_sweep = journal->head.base_slot != 0;

    result = load_checkpoints(journal, load, error);
    load->base_index = journal->base.index;
    return result == RESULT_OK ? load_entries(journal, &load->entries, error) : result;
}

static bool load(struct journal *journal, struct store_request *request) {
    close_table(journal, RESULT_OK);
    enum result result = RESULT_DAMAGED;
    for (int attempt = 0; attempt < 2 && result == RESULT_DAMAGED; attempt++) {
        request->load = (struct store_load){0};
        result = load_once(journal, &request->load, &request->error);
        if (result == RESULT_OK)
            return true;
        store_request_clear(request);
        fail(journal, result, &request->error);
    }
    return false;
}

/* Writing */

static bool reserve_records(struct journal *journal, size_t count) {
    journal->record_count = 0;
    if (count <= journal->record_capacity)
        return true;
    struct record *records = realloc(journal->records, 2 * count * sizeof *records);
    if (!records)
        return false;
    journal->records = records;
    journal->record_capacity = 2 * count;
    return true;
}

/* Returns the checksum. */
static uint64_t add_record(struct journal *journal, struct record record) {
    if (journal->table->checksummed)
        record.checksum = record_checksum(&record);
    journal->records[journal->record_count++] = record;
    /* Twice the pace of writing, so that sweeping always catches up. */
    journal->sweep_budget += 2 * (blob_size(record.blob) + RECORD_COST);
    return record.checksum;
}

static void add_checkpoint(struct journal *journal, const struct checkpoint *checkpoint) {
    if (!checkpoint->state || checkpoint->slot < journal->base.slot)
        return;
    add_record(journal, (struct record){.kind = RECORD_CHECKPOINT,
                                        .slot = checkpoint->slot,
                                        .checkpoint = {checkpoint->index, checkpoint->bytes},
                                        .blob = checkpoint->state});
    journal->head.has_checkpoint = true;
    if (checkpoint->slot > journal->head.checkpoint_slot)
        journal->head.checkpoint_slot = checkpoint->slot;
    if (checkpoint->slot <= journal->next_base.slot)
        journal->next_base.slot = 0;
    digest_drop_through(&journal->digest, checkpoint->slot);
}

static bool add_entry(struct journal *journal, const struct entry *entry) {
    if (entry->slot <= journal->base.slot)
        return true;
    uint64_t checksum = add_record(journal, (struct record){.kind = RECORD_ENTRY,
                                                            .slot = entry->slot,
                                                            .ballot = entry->ballot,
                                                            .blob = entry->batch});
    return entry->slot <= journal->head.checkpoint_slot ||
           digest_set(&journal->digest, entry->slot, checksum);
}

static void move_base(struct journal *journal, struct checkpoint base) {
    if (base.slot <= journal->base.slot)
        return;
    base.state = NULL;
    journal->base = base;
    journal->head.base_slot = base.slot;
    journal->next_base.slot = 0;
    journal->entries_to_sweep = journal->checkpoints_to_sweep = true;
}

/* Most writes carry a trim that allows nothing new, which next_base tells without a search. */
static enum result trim_to_stored(struct journal *journal, struct trim trim, struct error *error) {
    if (journal->head.checkpoint_slot <= journal->base.slot)
        return RESULT_OK;
    if (!journal->next_base.slot) {
        enum result result =
            find_checkpoint(journal->table, journal->base.slot + 1, &journal->next_base, error);
        if (result != RESULT_OK)
            return result == RESULT_ABSENT ? RESULT_OK : result;
    }
    if (!trim_allows(trim, &journal->next_base))
        return RESULT_OK;
    struct checkpoint base = journal->next_base;
    enum result result =
        find_newest_allowed(journal->table, trim, journal->head.checkpoint_slot, &base, error);
    if (result == RESULT_OK)
        move_base(journal, base);
    return result;
}

static enum result write_log(struct journal *journal, const struct store_write *write,
                             struct error *error) {
    if (!reserve_records(journal, write->entries.count + 3))
        return out_of_memory(error);
    journal->sweep_budget = 0;
    if (write->base.state)
        move_base(journal, write->base);
    enum result result = trim_to_stored(journal, write->trim, error);
    if (result != RESULT_OK)
        return result;
    if (write->checkpoint.state && trim_allows(write->trim, &write->checkpoint))
        move_base(journal, write->checkpoint);

    add_checkpoint(journal, &write->base);
    add_checkpoint(journal, &write->checkpoint);
    for (size_t i = 0; i < write->entries.count; i++)
        if (!add_entry(journal, &write->entries.items[i]))
            return out_of_memory(error);

    if (write->acceptor) {
        blob_release(journal->acceptor);
        journal->acceptor = blob_retain(write->acceptor);
    }
    journal->head.sequence++;
    journal->head.chosen = write->chosen;
    journal->head.digest = journal->digest.sum;
    add_record(journal, (struct record){
                            .kind = RECORD_HEAD, .head = journal->head, .blob = journal->acceptor});
    return journal->table->write(journal->table, journal->records, journal->record_count,
                                 write->sync, error);
}

/* Reading */

static enum result read_log(struct journal *journal, struct store_read *read, struct error *error) {
    struct table *table = journal->table;
    struct record record;
    uint64_t slot = read->slot, index = read->index ? read->index : 1;
    if (slot ? slot <= journal->base.slot : index <= journal->base.index) {
        enum result result =
            find_exactly(table, RECORD_CHECKPOINT, journal->base.slot, &record, error);
        if (result == RESULT_OK)
            read->base = checkpoint_of(&record);
        return result;
    }
    uint64_t last = read->last_slot < journal->head.chosen ? read->last_slot : journal->head.chosen;
    enum result result =
        slot ? RESULT_OK : find_slot_of(table, index, journal->base, last, &slot, error);
    for (; result == RESULT_OK && slot <= last; slot++) {
        result = find_exactly(table, RECORD_ENTRY, slot, &record, error);
        if (result != RESULT_OK)
            break;
        if (!entry_list_add(&read->entries, (struct entry){slot, record.ballot, record.blob}))
            result = out_of_memory(error);
        blob_release(record.blob);
        if (read->entries.count >= read->max_entries || read->entries.bytes >= read->max_bytes)
            break;
    }
    if (result != RESULT_OK)
        entry_list_clear(&read->entries);
    return result;
}

void journal_serve(struct journal *journal, struct store_request *request) {
    if (request->operation == STORE_LOAD) {
        request->failed = !load(journal, request);
        return;
    }
    if (!journal->open) {
        request->failed = true;
        request->error = journal->failure;
        return;
    }
    enum result result = request->operation == STORE_WRITE
                             ? write_log(journal, &request->write, &request->error)
                             : read_log(journal, &request->read, &request->error);
    request->failed = result != RESULT_OK;
    if (request->failed)
        fail(journal, result, &request->error);
}

void journal_stop(struct journal *journal, const struct error *reason) {
    journal->failure = *reason;
    close_table(journal, RESULT_OK);
}

static void sweep_kind(struct journal *journal, bool *pending, enum record_kind kind,
                       uint64_t slot) {
    if (!journal->open || !*pending)
        return;
    struct error error;
    enum result result =
        journal->table->erase(journal->table, kind, slot, journal->sweep_budget, &error);
    *pending = result == RESULT_OK;
    if (result != RESULT_OK && result != RESULT_ABSENT)
        fail(journal, result, &error);
}

bool journal_sweep(struct journal *journal) {
    sweep_kind(journal, &journal->entries_to_sweep, RECORD_ENTRY, journal->base.slot + 1);
    sweep_kind(journal, &journal->checkpoints_to_sweep, RECORD_CHECKPOINT, journal->base.slot);
    journal->sweep_budget = 0;
    if (journal->open && journal->table->settle) {
        struct error error;
        enum result result = journal->table->settle(journal->table, &error);
        if (result != RESULT_OK)
            fail(journal, result, &error);
    }
    return journal->open && (journal->entries_to_sweep || journal->checkpoints_to_sweep);
}

bool journal_checkpoint(struct journal *journal, uint64_t slot, struct checkpoint *checkpoint,
                        struct error *error) {
    INVARIANT(journal->open);
    struct record record = {0};
    enum result result =
        journal->table->find(journal->table, RECORD_CHECKPOINT,
                             slot > journal->base.slot ? slot : journal->base.slot, &record, error);
    *checkpoint = result == RESULT_OK ? checkpoint_of(&record) : (struct checkpoint){0};
    if (result == RESULT_OK || result == RESULT_ABSENT)
        return true;
    fail(journal, result, error);
    return false;
}

struct journal *journal_new(struct table *table, const char *name, struct reporter reporter) {
    struct journal *journal = table ? malloc(sizeof *journal) : NULL;
    if (!journal) {
        if (table)
            table->free(table);
        return NULL;
    }
    *journal = (struct journal){.table = table, .name = name, .reporter = reporter};
    error_set(&journal->failure, "%s is not loaded", name);
    return journal;
}

void journal_free(struct journal *journal) {
    if (!journal)
        return;
    close_table(journal, RESULT_OK);
    journal->table->free(journal->table);
    free(journal->records);
    free(journal);
}
