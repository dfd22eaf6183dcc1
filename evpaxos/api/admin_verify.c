/* Has every acceptor read its store, and compares the logs slot by slot. The acceptors send only a
 * digest of each batch, and no more than a burst of those is held for each. */
#include "evpaxos/api/page_reader.h"
#include "paxos/log/log_state.h"

#include <stdlib.h>
#include <string.h>

enum { SNAPSHOT_TRIES = 5 };

/* One acceptor's store, and how far it has been read. */
struct audit {
    struct page_reader reader;
    int id;
    uint64_t incarnation, last_slot;
    bool diverged;

    const struct message *page; /* NULL before the first */
    size_t position;
    uint64_t slot; /* the next */
    bool reading;
    struct batch batch; /* the header of that slot's */
    uint64_t hash;

    uint64_t first_index, last_index, snapshot_index;
    bool from_memory; /* perhaps, since release 1.0.0 does not know FETCH_CHECK */
    bool differs;     /* from another, so it is compared no further */
    bool faulty;      /* a finding has named it */
    bool given_up;
};

struct verify {
    struct admin *admin;
    int count;
    struct audit *audits;
    uint64_t last_index;
};

static void fault(struct audit *audit, const char *what) {
    admin_find(audit->reader.admin, "acceptor %d: %s", audit->id, what);
    audit->faulty = audit->given_up = true;
    audit->reading = false;
}

static void begin(struct verify *verify, int id) {
    const struct fpaxos_member *member = admin_acceptor(verify->admin, id);
    struct audit *audit = &verify->audits[id];
    uint64_t flags = member->status.flags;
    *audit = (struct audit){.id = id,
                            .incarnation = member->status.incarnation,
                            .last_slot = member->status.chosen,
                            .diverged = flags & STATUS_DIVERGED,
                            .slot = 1,
                            .reading = true,
                            .first_index = 1};
    page_reader_open(&audit->reader, verify->admin, id, FETCH_CHECK);
    if (!member->up || !(flags & (STATUS_HOLDS_LOG | STATUS_DIVERGED))) {
        struct error why;
        error_set(&why, "not read (%s)", fpaxos_member_condition(member));
        fault(audit, why.text);
        return;
    }
    page_reader_seek_log(&audit->reader, 1, audit->last_slot);
}

/* The log */

static void skip_trimmed(struct audit *audit, const struct blob *base) {
    struct log_state state;
    if (!log_state_decode(&state, base)) {
        fault(audit, "the start of its log cannot be decoded");
        return;
    }
    audit->slot = state.slot + 1;
    audit->first_index = state.index + 1;
    audit->last_index = state.index;
    log_state_clear(&state);
}

static void turn_page(struct audit *audit) {
    audit->page = page_reader_next(&audit->reader);
    audit->position = 0;
    if (!audit->page)
        fault(audit, "stopped answering before its log was read");
    else if (audit->page->fetched.flags & PAGE_FAILED) {
        struct error why;
        error_set(&why,
                  "its store cannot be read, somewhere after value %" PRIu64
                  ". If it is damaged, the member now rebuilds it; see its log",
                  audit->last_index);
        fault(audit, why.text);
    } else if (audit->page->blob)
        skip_trimmed(audit, audit->page->blob);
}

/* Gets the digest of the audit's next slot, or ends its reading. */
static void peek(struct audit *audit) {
    while (audit->reading && audit->slot <= audit->last_slot &&
           (!audit->page || audit->position == audit->page->entries.count))
        turn_page(audit);
    audit->reading &= audit->slot <= audit->last_slot;
    if (!audit->reading)
        return;
    const struct blob *blob = audit->page->entries.items[audit->position].batch;
    bool checked = audit->page->fetched.flags & PAGE_CHECKED;
    audit->from_memory |= !checked;
    audit->batch = batch_open(blob);
    audit->hash = checked ? get_u64(&audit->batch.body) : log_hash_of(blob, audit->slot);
    if (audit->batch.body.failed || audit->batch.first_index != audit->last_index + 1) {
        struct error why;
        error_set(&why, "its log is not consistent after value %" PRIu64, audit->last_index);
        fault(audit, why.text);
    }
}

/* Walks through the values of a batch. */
struct values {
    struct batch batch;
    struct client_batch run;
};

static const uint8_t *next_value(struct values *values, size_t *size) {
    while (!values->run.count)
        if (!batch_next_client_batch(&values->batch, &values->run))
            return NULL;
    values->run.count--;
    return get_sized(&values->run.values, size);
}

static uint64_t count_equal_values(const struct blob *one, const struct blob *other) {
    struct values left = {.batch = batch_open(one)}, right = {.batch = batch_open(other)};
    for (uint64_t count = 0;; count++) {
        size_t left_size = 0, right_size = 0;
        const uint8_t *a = next_value(&left, &left_size), *b = next_value(&right, &right_size);
        if (!a || !b || left_size != right_size || memcmp(a, b, left_size) != 0)
            return count;
    }
}

/* NULL if it is trimmed by now, or the member has diverged and so passes on no values. */
static struct blob *fetch_batch(const struct audit *audit) {
    if (audit->diverged)
        return NULL;
    struct page_reader reader;
    page_reader_open(&reader, audit->reader.admin, audit->id, 0);
    page_reader_seek_log(&reader, audit->slot, audit->slot);
    const struct message *page = page_reader_next(&reader);
    struct blob *batch =
        page && page->entries.count ? blob_retain(page->entries.items[0].batch) : NULL;
    page_reader_close(&reader);
    return batch;
}

static void locate(const struct audit *odd, const struct audit *other, struct error *place) {
    uint64_t first = earlier(odd->batch.first_index, other->batch.first_index);
    uint64_t count = odd->batch.count > other->batch.count ? odd->batch.count : other->batch.count;
    bool aligned = odd->batch.first_index == other->batch.first_index;
    struct blob *one = aligned && count > 1 ? fetch_batch(odd) : NULL;
    struct blob *another = one ? fetch_batch(other) : NULL;
    uint64_t equal = another ? count_equal_values(one, another) : count;
    if (!aligned)
        error_set(place, "at or before index %" PRIu64, first);
    else if (count <= 1 || equal < count)
        error_set(place, "at index %" PRIu64, first + (count <= 1 ? 0 : equal));
    else
        error_set(place, "in the batch from index %" PRIu64 " to %" PRIu64, first,
                  first + count - 1);
    blob_release(one);
    blob_release(another);
}

static bool is_at(const struct audit *audit, uint64_t slot) {
    return audit->reading && audit->slot == slot;
}

static bool is_witness(const struct audit *audit, uint64_t slot) {
    return is_at(audit, slot) && !audit->differs;
}

static int count_agreeing(const struct verify *verify, const struct audit *audit) {
    int count = 0;
    for (int id = 0; id < verify->count; id++)
        count +=
            is_witness(&verify->audits[id], audit->slot) && verify->audits[id].hash == audit->hash;
    return count;
}

static void name_the_odd(struct verify *verify, const struct audit *usual) {
    uint64_t slot = usual->slot;
    int most = count_agreeing(verify, usual);
    for (struct audit *audit = verify->audits; audit < verify->audits + verify->count; audit++)
        if (is_witness(audit, slot) && count_agreeing(verify, audit) > most) {
            usual = audit;
            most = count_agreeing(verify, audit);
        }
    for (struct audit *audit = verify->audits; audit < verify->audits + verify->count; audit++) {
        if (!is_witness(audit, slot) || audit->hash == usual->hash)
            continue;
        struct error place;
        locate(audit, usual, &place);
        if (count_agreeing(verify, audit) < most) {
            admin_find(verify->admin,
                       "acceptor %d: its log first differs %s from that of acceptor %d, which %d "
                       "acceptors hold",
                       audit->id, place.text, usual->id, most);
        } else {
            admin_find(verify->admin,
                       "acceptors %d and %d: their logs first differ %s, and neither is outvoted",
                       usual->id, audit->id, place.text);
            verify->audits[usual->id].faulty = true;
        }
        audit->differs = audit->faulty = true;
    }
}

static void compare(struct verify *verify, uint64_t slot) {
    const struct audit *first = NULL;
    for (const struct audit *audit = verify->audits; audit < verify->audits + verify->count;
         audit++) {
        if (!is_witness(audit, slot))
            continue;
        if (first && audit->hash != first->hash) {
            name_the_odd(verify, first);
            return;
        }
        first = first ? first : audit;
    }
}

/* Takes the lowest slot that any acceptor has yet to show. False after the last. */
static bool check_next_slot(struct verify *verify) {
    struct audit *end = verify->audits + verify->count;
    uint64_t slot = UINT64_MAX;
    for (struct audit *audit = verify->audits; audit < end; audit++) {
        peek(audit);
        if (audit->reading)
            slot = earlier(slot, audit->slot);
    }
    compare(verify, slot);
    for (struct audit *audit = verify->audits; audit < end; audit++) {
        if (!is_at(audit, slot))
            continue;
        audit->last_index += audit->batch.count;
        audit->slot++;
        if (!audit->position++)
            error_set(&verify->admin->progress, "comparing the logs: value %" PRIu64 " of %" PRIu64,
                      audit->last_index, verify->last_index);
    }
    return slot != UINT64_MAX;
}

/* The snapshot */

static const char unreadable_snapshot[] =
    "its snapshot cannot be read. The member now replaces it; see its log";

/* False if another has replaced it meanwhile. */
static bool read_chunks(struct audit *audit, struct snapshot snapshot) {
    page_reader_seek_snapshot(&audit->reader, &snapshot);
    for (uint64_t number = 0; number < snapshot.chunks; number++) {
        error_set(&audit->reader.admin->progress,
                  "reading acceptor %d's snapshot: chunk %" PRIu64 " of %" PRIu64, audit->id,
                  number + 1, snapshot.chunks);
        const struct message *chunk = page_reader_next(&audit->reader);
        if (!chunk) {
            fault(audit, "stopped answering before its snapshot was read");
            return true;
        }
        if (chunk->chunk.flags & PAGE_FAILED) {
            fault(audit, unreadable_snapshot);
            return true;
        }
        if (!chunk->blob && !(chunk->chunk.flags & PAGE_CHECKED))
            return false;
    }
    audit->snapshot_index = snapshot.index;
    return true;
}

static void check_snapshot(struct audit *audit) {
    for (int tries = 0; tries < SNAPSHOT_TRIES; tries++) {
        const struct fetched *page = page_reader_glance(&audit->reader);
        if (!page) {
            fault(audit, "stopped answering before its snapshot was read");
            return;
        }
        if (tries && !page->snapshot.id) { /* release 1.0.0 only says that it is gone */
            fault(audit, unreadable_snapshot);
            return;
        }
        if (read_chunks(audit, page->snapshot))
            return;
    }
    fault(audit, "its snapshot was replaced each time before it was read");
}

/* The verdict */

static void conclude(struct verify *verify, struct audit *audit) {
    const struct fpaxos_member *member = admin_acceptor(verify->admin, audit->id);
    const struct status *status = member && member->up ? &member->status : &(struct status){0};
    if (audit->faulty)
        return;
    /* Release 1.0.0 does not say that a read has failed, but rebuilds. */
    if (status->incarnation != audit->incarnation) {
        fault(audit, "it went down or lost its store while that was read; see its log");
        return;
    }
    if (status->flags & (STATUS_DIVERGED | STATUS_LACKS_STATE)) {
        fault(audit, status->flags & STATUS_DIVERGED
                         ? "it has diverged, though no difference was found in the log that is left"
                         : "its log is trimmed, and it has no snapshot that covers that");
        return;
    }
    struct error values = {"no values"}, snapshot = {""};
    if (audit->first_index <= audit->last_index)
        error_set(&values, "values %" PRIu64 " to %" PRIu64, audit->first_index, audit->last_index);
    if (audit->snapshot_index)
        error_set(&snapshot, " and a snapshot at value %" PRIu64, audit->snapshot_index);
    admin_find(
        verify->admin, "acceptor %d: sound, with %s%s%s", audit->id, values.text, snapshot.text,
        audit->from_memory ? "; it runs release 1.0.0, so its disk may not have been read" : "");
}

static void run(struct verify *verify) {
    struct admin *admin = verify->admin;
    while (check_next_slot(verify))
        continue;
    for (int id = 0; id < verify->count; id++)
        if (!verify->audits[id].given_up)
            check_snapshot(&verify->audits[id]);
    if (!admin_survey(admin))
        return;
    int faulty = 0;
    for (int id = 0; id < verify->count; id++) {
        conclude(verify, &verify->audits[id]);
        faulty += verify->audits[id].faulty;
    }
    if (faulty)
        admin_fail(admin, FPAXOS_REFUSED, "%d of %d acceptors did not pass", faulty, verify->count);
    else
        admin_find(admin, "All stores are sound, and their logs agree.");
}

static void verify_all(struct admin *admin) {
    struct verify verify = {.admin = admin, .count = 1, .last_index = admin->status->index};
    while (admin_acceptor(admin, verify.count))
        verify.count++;
    verify.audits = calloc((size_t)verify.count, sizeof *verify.audits);
    if (!verify.audits) {
        admin_fail(admin, FPAXOS_REFUSED, "out of memory");
        return;
    }
    for (int id = 0; id < verify.count; id++)
        begin(&verify, id);
    run(&verify);
    for (int id = 0; id < verify.count; id++)
        page_reader_close(&verify.audits[id].reader);
    free(verify.audits);
}

enum fpaxos_result fpaxos_admin_verify(const char *config_path,
                                       const struct fpaxos_options *options, unsigned timeout_ms,
                                       fpaxos_report_fn *report) {
    struct admin admin;
    if (admin_open(&admin, config_path, options, timeout_ms, report))
        verify_all(&admin);
    return admin_close(&admin);
}
