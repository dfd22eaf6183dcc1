#include "evpaxos/store/log_store.h"

#include "evpaxos/store/digest.h"
#include "evpaxos/store/search.h"
#include "evpaxos/store/space.h"

#include <inttypes.h>
#include <stdlib.h>

struct log_store {
    struct table *table;
    const char *name;
    struct reporter reporter;
    bool open;
    struct error failure; /* why it is not open */
    /* What the next load needs. A quota, or a volume that says it has more room than it has, shows
     * only in a failure. */
    enum space_need need;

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

static struct checkpoint checkpoint_of(const struct record *record) {
    return (struct checkpoint){record->slot, record->checkpoint.index, record->checkpoint.bytes,
                               record->blob};
}

static void close_table(struct log_store *log_store, enum result reason) {
    if (log_store->open)
        log_store->table->close(log_store->table, reason);
    if (log_store->open && log_store->table->space)
        space_keep_reserve(log_store->table->space);
    log_store->open = false;
    log_store->head = (struct head){0};
    log_store->base = log_store->next_base = (struct checkpoint){0};
    blob_release(log_store->acceptor);
    log_store->acceptor = NULL;
    digest_clear(&log_store->digest);
}

/* Fails every request from here to the next load. */
static void fail(struct log_store *log_store, enum result result, struct error *error) {
    if (result == RESULT_DAMAGED) {
        error_wrap(error, "%s is damaged", log_store->name);
        report(log_store->reporter, true, "%s", error->text);
    } else {
        error_wrap(error, "%s", log_store->name);
    }
    log_store->failure = *error;
    log_store->need = NEED_UNKNOWN;
    close_table(log_store, result);
}

/* Loading */

static enum result load_checkpoints(struct log_store *log_store, struct store_load *load,
                                    struct error *error) {
    struct record record;
    const struct head *head = &log_store->head;
    if (head->base_slot) {
        enum result result =
            find_exactly(log_store->table, RECORD_CHECKPOINT, head->base_slot, &record, error);
        if (result != RESULT_OK)
            return result;
        blob_release(record.blob);
        record.blob = NULL;
        log_store->base = checkpoint_of(&record);
    }
    if (!head->has_checkpoint)
        return RESULT_OK;
    enum result result =
        find_exactly(log_store->table, RECORD_CHECKPOINT, head->checkpoint_slot, &record, error);
    if (result == RESULT_OK)
        load->checkpoint = checkpoint_of(&record);
    return result;
}

static enum result load_entries(struct log_store *log_store, struct entry_list *entries,
                                struct error *error) {
    struct table *table = log_store->table;
    struct record record = {.slot = log_store->head.checkpoint_slot};
    enum result result;
    while ((result = table->find(table, RECORD_ENTRY, record.slot + 1, &record, error)) ==
           RESULT_OK) {
        bool kept =
            entry_list_add(entries, (struct entry){record.slot, record.ballot, record.blob});
        blob_release(record.blob);
        if (!kept || !digest_set(&log_store->digest, record.slot, record.checksum))
            return out_of_memory(error);
    }
    if (result != RESULT_ABSENT)
        return result;
    if (log_store->digest.sum == log_store->head.digest)
        return RESULT_OK;
    error_set(error, "the entries after slot %" PRIu64 " are not the ones that were written",
              log_store->head.checkpoint_slot);
    return RESULT_DAMAGED;
}

static enum result load_once(struct log_store *log_store, struct store_load *load,
                             struct error *error) {
    struct table *table = log_store->table;
    bool after_damage = false;
    if (log_store->table->space)
        space_lend_reserve(log_store->table->space, log_store->need);
    log_store->open = true;
    enum result result = table->open(table, &after_damage, error);
    if (result != RESULT_OK)
        return result;

    struct record record;
    result = table->find(table, RECORD_HEAD, 0, &record, error);
    if (result == RESULT_OK) {
        log_store->head = record.head;
        log_store->acceptor = record.blob;
    } else if (result != RESULT_ABSENT) {
        return result;
    }
    load->damaged = after_damage && result == RESULT_ABSENT;
    load->acceptor = blob_retain(log_store->acceptor);
    load->chosen = log_store->head.chosen;
    log_store->entries_to_sweep = log_store->checkpoints_to_sweep = log_store->head.base_slot != 0;

    result = load_checkpoints(log_store, load, error);
    load->base_index = log_store->base.index;
    return result == RESULT_OK ? load_entries(log_store, &load->entries, error) : result;
}

static bool load(struct log_store *log_store, struct store_request *request) {
    close_table(log_store, RESULT_OK);
    enum result result = RESULT_DAMAGED;
    for (int attempt = 0; attempt < 2 && result == RESULT_DAMAGED; attempt++) {
        request->load = (struct store_load){0};
        result = load_once(log_store, &request->load, &request->error);
        if (result == RESULT_OK)
            return true;
        store_request_clear(request);
        fail(log_store, result, &request->error);
    }
    return false;
}

/* Writing */

static bool reserve_records(struct log_store *log_store, size_t count) {
    log_store->record_count = 0;
    if (count <= log_store->record_capacity)
        return true;
    struct record *records = realloc(log_store->records, 2 * count * sizeof *records);
    if (!records)
        return false;
    log_store->records = records;
    log_store->record_capacity = 2 * count;
    return true;
}

/* Returns the checksum. */
static uint64_t add_record(struct log_store *log_store, struct record record) {
    if (log_store->table->checksummed)
        record.checksum = record_checksum(&record);
    log_store->records[log_store->record_count++] = record;
    /* Twice the pace of writing, so that sweeping always catches up. */
    log_store->sweep_budget += 2 * (blob_size(record.blob) + RECORD_COST);
    return record.checksum;
}

static void add_checkpoint(struct log_store *log_store, const struct checkpoint *checkpoint) {
    if (!checkpoint->state || checkpoint->slot < log_store->base.slot)
        return;
    add_record(log_store, (struct record){.kind = RECORD_CHECKPOINT,
                                          .slot = checkpoint->slot,
                                          .checkpoint = {checkpoint->index, checkpoint->bytes},
                                          .blob = checkpoint->state});
    log_store->head.has_checkpoint = true;
    if (checkpoint->slot > log_store->head.checkpoint_slot)
        log_store->head.checkpoint_slot = checkpoint->slot;
    if (checkpoint->slot <= log_store->next_base.slot)
        log_store->next_base.slot = 0;
    digest_drop_through(&log_store->digest, checkpoint->slot);
}

static bool add_entry(struct log_store *log_store, const struct entry *entry) {
    if (entry->slot <= log_store->base.slot)
        return true;
    uint64_t checksum = add_record(log_store, (struct record){.kind = RECORD_ENTRY,
                                                              .slot = entry->slot,
                                                              .ballot = entry->ballot,
                                                              .blob = entry->batch});
    return entry->slot <= log_store->head.checkpoint_slot ||
           digest_set(&log_store->digest, entry->slot, checksum);
}

static void move_base(struct log_store *log_store, struct checkpoint base) {
    if (base.slot <= log_store->base.slot)
        return;
    base.state = NULL;
    log_store->base = base;
    log_store->head.base_slot = base.slot;
    log_store->next_base.slot = 0;
    log_store->entries_to_sweep = log_store->checkpoints_to_sweep = true;
}

/* Most writes carry a trim that allows nothing new, which next_base tells without a search. */
static enum result trim_to_stored(struct log_store *log_store, struct trim trim,
                                  struct error *error) {
    if (log_store->head.checkpoint_slot <= log_store->base.slot)
        return RESULT_OK;
    if (!log_store->next_base.slot) {
        enum result result = find_checkpoint(log_store->table, log_store->base.slot + 1,
                                             &log_store->next_base, error);
        if (result != RESULT_OK)
            return result == RESULT_ABSENT ? RESULT_OK : result;
    }
    if (!trim_allows(trim, &log_store->next_base))
        return RESULT_OK;
    struct checkpoint base = log_store->next_base;
    enum result result =
        find_newest_allowed(log_store->table, trim, log_store->head.checkpoint_slot, &base, error);
    if (result == RESULT_OK)
        move_base(log_store, base);
    return result;
}

static enum result write_log(struct log_store *log_store, const struct store_write *write,
                             struct error *error) {
    if (!reserve_records(log_store, write->entries.count + 3))
        return out_of_memory(error);
    log_store->sweep_budget = 0;
    if (write->base.state)
        move_base(log_store, write->base);
    enum result result = trim_to_stored(log_store, write->trim, error);
    if (result != RESULT_OK)
        return result;
    if (write->checkpoint.state && trim_allows(write->trim, &write->checkpoint))
        move_base(log_store, write->checkpoint);

    add_checkpoint(log_store, &write->base);
    add_checkpoint(log_store, &write->checkpoint);
    for (size_t i = 0; i < write->entries.count; i++)
        if (!add_entry(log_store, &write->entries.items[i]))
            return out_of_memory(error);

    if (write->acceptor) {
        blob_release(log_store->acceptor);
        log_store->acceptor = blob_retain(write->acceptor);
    }
    log_store->head.sequence++;
    log_store->head.chosen = write->chosen;
    log_store->head.digest = log_store->digest.sum;
    add_record(
        log_store,
        (struct record){.kind = RECORD_HEAD, .head = log_store->head, .blob = log_store->acceptor});
    return log_store->table->write(log_store->table, log_store->records, log_store->record_count,
                                   write->sync, error);
}

/* Making room */

static bool is_sweeping(const struct log_store *log_store) {
    return log_store->entries_to_sweep || log_store->checkpoints_to_sweep;
}

static enum result sweep_kind(struct log_store *log_store, bool *pending, enum record_kind kind,
                              uint64_t slot, struct error *error) {
    if (!*pending)
        return RESULT_OK;
    enum result result =
        log_store->table->erase(log_store->table, kind, slot, log_store->sweep_budget, error);
    *pending = result == RESULT_OK;
    return result == RESULT_ABSENT ? RESULT_OK : result;
}

static enum result sweep(struct log_store *log_store, struct error *error) {
    struct table *table = log_store->table;
    uint64_t base = log_store->base.slot;
    enum result result =
        sweep_kind(log_store, &log_store->entries_to_sweep, RECORD_ENTRY, base + 1, error);
    if (result == RESULT_OK)
        result =
            sweep_kind(log_store, &log_store->checkpoints_to_sweep, RECORD_CHECKPOINT, base, error);
    log_store->sweep_budget = 0;
    return result == RESULT_OK && table->settle ? table->settle(table, error) : result;
}

/* Applies a trim on its own, so that it holds even if the rest of its write does not fit. */
static enum result make_room(struct log_store *log_store, struct trim trim, struct error *error) {
    uint64_t base = log_store->base.slot;
    enum result result = trim_to_stored(log_store, trim, error);
    bool trims = result == RESULT_OK && log_store->base.slot != base;
    space_lend_reserve(log_store->table->space, trims ? NEED_UNKNOWN : log_store->need);
    if (trims)
        result =
            write_log(log_store,
                      &(struct store_write){.chosen = log_store->head.chosen, .sync = true}, error);
    while (result == RESULT_OK && is_sweeping(log_store))
        result = sweep(log_store, error);
    return result == RESULT_OK ? log_store->table->release_space(log_store->table, error) : result;
}

/* ABSENT if the write does not fit. */
static enum result find_room(struct log_store *log_store, const struct store_write *write,
                             struct error *error) {
    struct space *space = log_store->table->space;
    if (log_store->need != NEED_UNKNOWN && space_admit(space, write->entries.bytes))
        return RESULT_OK;
    enum result result = make_room(log_store, write->trim, error);
    if (result != RESULT_OK || space_admit(space, write->entries.bytes))
        return result;
    /* A new base drops the whole log, and so repays the reserve. */
    if (write->base.state)
        space_lend_reserve(space, NEED_UNKNOWN);
    if (write->base.state || (!write->entries.count && space_admit_small(space)))
        return RESULT_OK;
    error_set(error,
              "%s: No space left on device, with %" PRIu64
              " KiB free beyond the reserve and %zu bytes of entries to write; lower log-retain "
              "and restart, or enlarge the volume",
              log_store->name, (uint64_t)space->free_bytes / 1024, write->entries.bytes);
    return RESULT_ABSENT;
}

static void serve_write(struct log_store *log_store, struct store_request *request) {
    struct error *error = &request->error;
    enum result result =
        log_store->table->space ? find_room(log_store, &request->write, error) : RESULT_OK;
    log_store->need = NEED_LITTLE;
    if (result == RESULT_ABSENT)
        log_store_stop(log_store, error);
    else if (result != RESULT_OK ||
             (result = write_log(log_store, &request->write, error)) != RESULT_OK)
        fail(log_store, result, error);
    request->failed = result != RESULT_OK;
}

/* Reading */

static enum result read_log(struct log_store *log_store, struct store_read *read,
                            struct error *error) {
    struct table *table = log_store->table;
    struct record record;
    uint64_t slot = read->slot, index = read->index ? read->index : 1;
    if (slot ? slot <= log_store->base.slot : index <= log_store->base.index) {
        enum result result =
            find_exactly(table, RECORD_CHECKPOINT, log_store->base.slot, &record, error);
        if (result == RESULT_OK)
            read->base = checkpoint_of(&record);
        return result;
    }
    uint64_t last =
        read->last_slot < log_store->head.chosen ? read->last_slot : log_store->head.chosen;
    enum result result =
        slot ? RESULT_OK : find_slot_of(table, index, log_store->base, last, &slot, error);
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

/* Reads the head, and the checkpoints from `slot` to `last`, only to see that they are sound. */
static enum result check_beside(struct log_store *log_store, uint64_t slot, uint64_t last,
                                struct error *error) {
    struct record head;
    enum result result = find_exactly(log_store->table, RECORD_HEAD, 0, &head, error);
    if (result == RESULT_OK)
        blob_release(head.blob);
    while (result == RESULT_OK && slot <= last) {
        struct checkpoint checkpoint = {0};
        result = find_checkpoint(log_store->table, slot, &checkpoint, error);
        slot = checkpoint.slot + 1;
    }
    return result == RESULT_ABSENT ? RESULT_OK : result;
}

static enum result read_uncached(struct log_store *log_store, struct store_read *read,
                                 struct error *error) {
    struct table *table = log_store->table;
    const struct entry_list *entries = &read->entries;
    enum result result = table->bypass_caches(table, true, error);
    if (result == RESULT_OK)
        result = read_log(log_store, read, error);
    if (result == RESULT_OK && entries->count)
        result = check_beside(log_store, entries->items[0].slot - 1,
                              entries->items[entries->count - 1].slot, error);
    if (result == RESULT_OK)
        result = table->bypass_caches(table, false, error);
    if (result != RESULT_OK)
        entry_list_clear(&read->entries);
    return result;
}

void log_store_serve(struct log_store *log_store, struct store_request *request) {
    if (request->operation == STORE_LOAD) {
        request->failed = !load(log_store, request);
        return;
    }
    if (!log_store->open) {
        request->failed = true;
        request->error = log_store->failure;
        return;
    }
    if (request->operation == STORE_WRITE) {
        serve_write(log_store, request);
        return;
    }
    enum result result = request->read.uncached && log_store->table->bypass_caches
                             ? read_uncached(log_store, &request->read, &request->error)
                             : read_log(log_store, &request->read, &request->error);
    request->failed = result != RESULT_OK;
    if (request->failed)
        fail(log_store, result, &request->error);
}

void log_store_stop(struct log_store *log_store, const struct error *reason) {
    log_store->failure = *reason;
    close_table(log_store, RESULT_OK);
}

bool log_store_sweep(struct log_store *log_store) {
    if (!log_store->open)
        return false;
    struct error error;
    enum result result = sweep(log_store, &error);
    if (result != RESULT_OK) {
        fail(log_store, result, &error);
        return false;
    }
    if (!is_sweeping(log_store) && log_store->table->space)
        space_keep_reserve(log_store->table->space);
    return is_sweeping(log_store);
}

bool log_store_checkpoint(struct log_store *log_store, uint64_t slot, struct checkpoint *checkpoint,
                          struct error *error) {
    INVARIANT(log_store->open);
    struct record record = {0};
    enum result result = log_store->table->find(
        log_store->table, RECORD_CHECKPOINT,
        slot > log_store->base.slot ? slot : log_store->base.slot, &record, error);
    *checkpoint = result == RESULT_OK ? checkpoint_of(&record) : (struct checkpoint){0};
    if (result == RESULT_OK || result == RESULT_ABSENT)
        return true;
    fail(log_store, result, error);
    return false;
}

struct log_store *log_store_new(struct table *table, const char *name, struct reporter reporter) {
    struct log_store *log_store = table ? malloc(sizeof *log_store) : NULL;
    if (!log_store) {
        if (table)
            table->free(table);
        return NULL;
    }
    *log_store = (struct log_store){.table = table, .name = name, .reporter = reporter};
    /* A backup gets no second try. */
    log_store->need = table->space && table->space->directory->use == DIRECTORY_EXISTING
                          ? NEED_UNKNOWN
                          : NEED_MUCH;
    error_set(&log_store->failure, "%s is not loaded", name);
    return log_store;
}

void log_store_free(struct log_store *log_store) {
    if (!log_store)
        return;
    close_table(log_store, RESULT_OK);
    log_store->table->free(log_store->table);
    free(log_store->records);
    free(log_store);
}
