#include "evpaxos/store/ledger.h"

#include "evpaxos/store/digest.h"
#include "evpaxos/store/search.h"

#include <inttypes.h>
#include <stdlib.h>

struct ledger {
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

static void close_table(struct ledger *ledger, enum result reason) {
    if (ledger->open)
        ledger->table->close(ledger->table, reason);
    ledger->open = false;
    ledger->head = (struct head){0};
    ledger->base = ledger->next_base = (struct checkpoint){0};
    blob_release(ledger->acceptor);
    ledger->acceptor = NULL;
    digest_clear(&ledger->digest);
}

/* Fails every request from here to the next load. */
static void fail(struct ledger *ledger, enum result result, struct error *error) {
    if (result == RESULT_DAMAGED) {
        error_wrap(error, "%s is damaged", ledger->name);
        report(ledger->reporter, true, "%s", error->text);
    } else {
        error_wrap(error, "%s", ledger->name);
    }
    ledger->failure = *error;
    close_table(ledger, result);
}

/* Loading */

static enum result load_checkpoints(struct ledger *ledger, struct store_load *load,
                                    struct error *error) {
    struct record record;
    const struct head *head = &ledger->head;
    if (head->base_slot) {
        enum result result =
            find_exactly(ledger->table, RECORD_CHECKPOINT, head->base_slot, &record, error);
        if (result != RESULT_OK)
            return result;
        blob_release(record.blob);
        record.blob = NULL;
        ledger->base = checkpoint_of(&record);
    }
    if (!head->has_checkpoint)
        return RESULT_OK;
    enum result result =
        find_exactly(ledger->table, RECORD_CHECKPOINT, head->checkpoint_slot, &record, error);
    if (result == RESULT_OK)
        load->checkpoint = checkpoint_of(&record);
    return result;
}

static enum result load_entries(struct ledger *ledger, struct entry_list *entries,
                                struct error *error) {
    struct table *table = ledger->table;
    struct record record = {.slot = ledger->head.checkpoint_slot};
    enum result result;
    while ((result = table->find(table, RECORD_ENTRY, record.slot + 1, &record, error)) ==
           RESULT_OK) {
        bool kept =
            entry_list_add(entries, (struct entry){record.slot, record.ballot, record.blob});
        blob_release(record.blob);
        if (!kept || !digest_set(&ledger->digest, record.slot, record.checksum))
            return out_of_memory(error);
    }
    if (result != RESULT_ABSENT)
        return result;
    if (ledger->digest.sum == ledger->head.digest)
        return RESULT_OK;
    error_set(error, "the entries after slot %" PRIu64 " are not the ones that were written",
              ledger->head.checkpoint_slot);
    return RESULT_DAMAGED;
}

static enum result load_once(struct ledger *ledger, struct store_load *load, struct error *error) {
    struct table *table = ledger->table;
    bool after_damage = false;
    ledger->open = true;
    enum result result = table->open(table, &after_damage, error);
    if (result != RESULT_OK)
        return result;

    struct record record;
    result = table->find(table, RECORD_HEAD, 0, &record, error);
    if (result == RESULT_OK) {
        ledger->head = record.head;
        ledger->acceptor = record.blob;
    } else if (result != RESULT_ABSENT) {
        return result;
    }
    load->damaged = after_damage && result == RESULT_ABSENT;
    load->acceptor = blob_retain(ledger->acceptor);
    load->chosen = ledger->head.chosen;
    ledger->entries_to_sweep = ledger->checkpoints_to_sweep = ledger->head.base_slot != 0;

    result = load_checkpoints(ledger, load, error);
    load->base_index = ledger->base.index;
    return result == RESULT_OK ? load_entries(ledger, &load->entries, error) : result;
}

static bool load(struct ledger *ledger, struct store_request *request) {
    close_table(ledger, RESULT_OK);
    enum result result = RESULT_DAMAGED;
    for (int attempt = 0; attempt < 2 && result == RESULT_DAMAGED; attempt++) {
        request->load = (struct store_load){0};
        result = load_once(ledger, &request->load, &request->error);
        if (result == RESULT_OK)
            return true;
        store_request_clear(request);
        fail(ledger, result, &request->error);
    }
    return false;
}

/* Writing */

static bool reserve_records(struct ledger *ledger, size_t count) {
    ledger->record_count = 0;
    if (count <= ledger->record_capacity)
        return true;
    struct record *records = realloc(ledger->records, 2 * count * sizeof *records);
    if (!records)
        return false;
    ledger->records = records;
    ledger->record_capacity = 2 * count;
    return true;
}

/* Returns the checksum. */
static uint64_t add_record(struct ledger *ledger, struct record record) {
    if (ledger->table->checksummed)
        record.checksum = record_checksum(&record);
    ledger->records[ledger->record_count++] = record;
    /* Twice the pace of writing, so that sweeping always catches up. */
    ledger->sweep_budget += 2 * (blob_size(record.blob) + RECORD_COST);
    return record.checksum;
}

static void add_checkpoint(struct ledger *ledger, const struct checkpoint *checkpoint) {
    if (!checkpoint->state || checkpoint->slot < ledger->base.slot)
        return;
    add_record(ledger, (struct record){.kind = RECORD_CHECKPOINT,
                                       .slot = checkpoint->slot,
                                       .checkpoint = {checkpoint->index, checkpoint->bytes},
                                       .blob = checkpoint->state});
    ledger->head.has_checkpoint = true;
    if (checkpoint->slot > ledger->head.checkpoint_slot)
        ledger->head.checkpoint_slot = checkpoint->slot;
    if (checkpoint->slot <= ledger->next_base.slot)
        ledger->next_base.slot = 0;
    digest_drop_through(&ledger->digest, checkpoint->slot);
}

static bool add_entry(struct ledger *ledger, const struct entry *entry) {
    if (entry->slot <= ledger->base.slot)
        return true;
    uint64_t checksum = add_record(ledger, (struct record){.kind = RECORD_ENTRY,
                                                           .slot = entry->slot,
                                                           .ballot = entry->ballot,
                                                           .blob = entry->batch});
    return entry->slot <= ledger->head.checkpoint_slot ||
           digest_set(&ledger->digest, entry->slot, checksum);
}

static void move_base(struct ledger *ledger, struct checkpoint base) {
    if (base.slot <= ledger->base.slot)
        return;
    base.state = NULL;
    ledger->base = base;
    ledger->head.base_slot = base.slot;
    ledger->next_base.slot = 0;
    ledger->entries_to_sweep = ledger->checkpoints_to_sweep = true;
}

/* Most writes carry a trim that allows nothing new, which next_base tells without a search. */
static enum result trim_to_stored(struct ledger *ledger, struct trim trim, struct error *error) {
    if (ledger->head.checkpoint_slot <= ledger->base.slot)
        return RESULT_OK;
    if (!ledger->next_base.slot) {
        enum result result =
            find_checkpoint(ledger->table, ledger->base.slot + 1, &ledger->next_base, error);
        if (result != RESULT_OK)
            return result == RESULT_ABSENT ? RESULT_OK : result;
    }
    if (!trim_allows(trim, &ledger->next_base))
        return RESULT_OK;
    struct checkpoint base = ledger->next_base;
    enum result result =
        find_newest_allowed(ledger->table, trim, ledger->head.checkpoint_slot, &base, error);
    if (result == RESULT_OK)
        move_base(ledger, base);
    return result;
}

static enum result write_log(struct ledger *ledger, const struct store_write *write,
                             struct error *error) {
    if (!reserve_records(ledger, write->entries.count + 3))
        return out_of_memory(error);
    ledger->sweep_budget = 0;
    if (write->base.state)
        move_base(ledger, write->base);
    enum result result = trim_to_stored(ledger, write->trim, error);
    if (result != RESULT_OK)
        return result;
    if (write->checkpoint.state && trim_allows(write->trim, &write->checkpoint))
        move_base(ledger, write->checkpoint);

    add_checkpoint(ledger, &write->base);
    add_checkpoint(ledger, &write->checkpoint);
    for (size_t i = 0; i < write->entries.count; i++)
        if (!add_entry(ledger, &write->entries.items[i]))
            return out_of_memory(error);

    if (write->acceptor) {
        blob_release(ledger->acceptor);
        ledger->acceptor = blob_retain(write->acceptor);
    }
    ledger->head.sequence++;
    ledger->head.chosen = write->chosen;
    ledger->head.digest = ledger->digest.sum;
    add_record(ledger, (struct record){
                           .kind = RECORD_HEAD, .head = ledger->head, .blob = ledger->acceptor});
    return ledger->table->write(ledger->table, ledger->records, ledger->record_count, write->sync,
                                error);
}

/* Reading */

static enum result read_log(struct ledger *ledger, struct store_read *read, struct error *error) {
    struct table *table = ledger->table;
    struct record record;
    uint64_t slot = read->slot, index = read->index ? read->index : 1;
    if (slot ? slot <= ledger->base.slot : index <= ledger->base.index) {
        enum result result =
            find_exactly(table, RECORD_CHECKPOINT, ledger->base.slot, &record, error);
        if (result == RESULT_OK)
            read->base = checkpoint_of(&record);
        return result;
    }
    uint64_t last = read->last_slot < ledger->head.chosen ? read->last_slot : ledger->head.chosen;
    enum result result =
        slot ? RESULT_OK : find_slot_of(table, index, ledger->base, last, &slot, error);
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

void ledger_serve(struct ledger *ledger, struct store_request *request) {
    if (request->operation == STORE_LOAD) {
        request->failed = !load(ledger, request);
        return;
    }
    if (!ledger->open) {
        request->failed = true;
        request->error = ledger->failure;
        return;
    }
    enum result result = request->operation == STORE_WRITE
                             ? write_log(ledger, &request->write, &request->error)
                             : read_log(ledger, &request->read, &request->error);
    request->failed = result != RESULT_OK;
    if (request->failed)
        fail(ledger, result, &request->error);
}

void ledger_stop(struct ledger *ledger, const struct error *reason) {
    ledger->failure = *reason;
    close_table(ledger, RESULT_OK);
}

static void sweep_kind(struct ledger *ledger, bool *pending, enum record_kind kind, uint64_t slot) {
    if (!ledger->open || !*pending)
        return;
    struct error error;
    enum result result =
        ledger->table->erase(ledger->table, kind, slot, ledger->sweep_budget, &error);
    *pending = result == RESULT_OK;
    if (result != RESULT_OK && result != RESULT_ABSENT)
        fail(ledger, result, &error);
}

bool ledger_sweep(struct ledger *ledger) {
    sweep_kind(ledger, &ledger->entries_to_sweep, RECORD_ENTRY, ledger->base.slot + 1);
    sweep_kind(ledger, &ledger->checkpoints_to_sweep, RECORD_CHECKPOINT, ledger->base.slot);
    ledger->sweep_budget = 0;
    if (ledger->open && ledger->table->settle) {
        struct error error;
        enum result result = ledger->table->settle(ledger->table, &error);
        if (result != RESULT_OK)
            fail(ledger, result, &error);
    }
    return ledger->open && (ledger->entries_to_sweep || ledger->checkpoints_to_sweep);
}

bool ledger_checkpoint(struct ledger *ledger, uint64_t slot, struct checkpoint *checkpoint,
                       struct error *error) {
    INVARIANT(ledger->open);
    struct record record = {0};
    enum result result =
        ledger->table->find(ledger->table, RECORD_CHECKPOINT,
                            slot > ledger->base.slot ? slot : ledger->base.slot, &record, error);
    *checkpoint = result == RESULT_OK ? checkpoint_of(&record) : (struct checkpoint){0};
    if (result == RESULT_OK || result == RESULT_ABSENT)
        return true;
    fail(ledger, result, error);
    return false;
}

struct ledger *ledger_new(struct table *table, const char *name, struct reporter reporter) {
    struct ledger *ledger = table ? malloc(sizeof *ledger) : NULL;
    if (!ledger) {
        if (table)
            table->free(table);
        return NULL;
    }
    *ledger = (struct ledger){.table = table, .name = name, .reporter = reporter};
    error_set(&ledger->failure, "%s is not loaded", name);
    return ledger;
}

void ledger_free(struct ledger *ledger) {
    if (!ledger)
        return;
    close_table(ledger, RESULT_OK);
    ledger->table->free(ledger->table);
    free(ledger->records);
    free(ledger);
}
