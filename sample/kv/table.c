#include "table.h"

#include "program.h"

#include <endian.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#define uthash_malloc(size) or_exit(malloc(size))
#include <uthash.h>

#define UPGRADED_MAGIC "kv2:"

enum {
    SIZE_BYTES = 4,
    STEP_HEADER_BYTES = 1 + 2 * SIZE_BYTES,
    LONGEST_COPIED_VALUE = 1024,
    SAVE_BYTES_PER_CALL = 256 << 10
};

/* Replies may point into it, so it changes only while it has one reference. */
struct item {
    UT_hash_handle hh;
    uint64_t serial; /* grows in the table's order */
    size_t references, record_size;
    struct text value;
    char record[]; /* as in a snapshot: the key's size, the key and the value; then a NUL */
};

static struct item *items;
static uint64_t items_made;
static bool upgraded;

/* A snapshot holds the items that were there when it began, while batches go on. */
static struct {
    struct item *next;    /* the first in the table that it has not reached */
    uint64_t end;         /* the serial of the first that is too new for it */
    struct item *removed; /* before it reached them; linked by hh.next */
} saving;

static void put_size(char *at, size_t size) {
    uint32_t number = htole32((uint32_t)size);
    memcpy(at, &number, sizeof number);
}

static size_t get_size(const char *at) {
    uint32_t number;
    memcpy(&number, at, sizeof number);
    return le32toh(number);
}

void append(struct evbuffer *buffer, const void *bytes, size_t size) {
    if (size > 0 && evbuffer_add(buffer, bytes, size) != 0)
        or_exit(NULL);
}

void batch_add(struct evbuffer *batch, enum step step, struct text key, struct text value) {
    if (evbuffer_get_length(batch) == 0)
        append(batch, BATCH_MAGIC, strlen(BATCH_MAGIC));
    char header[STEP_HEADER_BYTES] = {(char)step};
    put_size(header + 1, key.size);
    put_size(header + 1 + SIZE_BYTES, value.size);
    append(batch, header, sizeof header);
    append(batch, key.bytes, key.size);
    append(batch, value.bytes, value.size);
}

static void release(const void *bytes, size_t size, void *arg) {
    struct item *item = arg;
    if (--item->references == 0)
        free(item);
}

static struct item *find(struct text key) {
    struct item *item;
    HASH_FIND(hh, items, key.bytes, key.size, item);
    return item;
}

static bool is_unsaved(const struct item *item) {
    return saving.next && item->serial >= saving.next->serial && item->serial < saving.end;
}

static bool erase(struct item *item) {
    if (!item)
        return false;
    bool unsaved = is_unsaved(item);
    if (item == saving.next)
        saving.next = item->hh.next;
    HASH_DEL(items, item);
    if (unsaved) {
        item->hh.next = saving.removed;
        saving.removed = item;
    } else {
        release(NULL, 0, item);
    }
    return true;
}

static void replace(struct item *old, struct text key, struct text value) {
    if (old && old->value.size == value.size && old->references == 1 && !is_unsaved(old)) {
        memcpy(old->record + SIZE_BYTES + key.size, value.bytes, value.size);
        return;
    }
    size_t size = SIZE_BYTES + key.size + value.size;
    struct item *item = or_exit(malloc(sizeof *item + size + 1));
    char *own_key = item->record + SIZE_BYTES, *own_value = own_key + key.size;
    *item = (struct item){.serial = items_made++,
                          .references = 1,
                          .record_size = size,
                          .value = {own_value, value.size}};
    put_size(item->record, key.size);
    memcpy(own_key, key.bytes, key.size);
    memcpy(own_value, value.bytes, value.size);
    item->record[size] = '\0';
    HASH_ADD_KEYPTR(hh, items, own_key, key.size, item);
    erase(old);
}

static void release_list(struct item *item) {
    for (struct item *next; item; item = next) {
        next = item->hh.next;
        release(NULL, 0, item);
    }
}

static void stop_saving(void) {
    release_list(saving.removed);
    saving.next = saving.removed = NULL;
}

void table_clear(void) {
    struct item *first = items;
    HASH_CLEAR(hh, items);
    release_list(first);
    stop_saving();
    upgraded = false;
}

void table_upgrade(void) {
    upgraded = true;
}

bool table_is_upgraded(void) {
    return upgraded;
}

static void say(struct evbuffer *replies, const char *reply) {
    append(replies, reply, strlen(reply));
}

static void say_number(struct evbuffer *replies, char type, int64_t number) {
    char text[32];
    append(replies, text, (size_t)sprintf(text, "%c%" PRId64 "\r\n", type, number));
}

static void say_value(struct evbuffer *replies, struct item *item, bool resp3) {
    if (!item) {
        say(replies, resp3 ? "_\r\n" : "$-1\r\n");
        return;
    }
    say_number(replies, '$', (int64_t)item->value.size);
    if (item->value.size <= LONGEST_COPIED_VALUE)
        append(replies, item->value.bytes, item->value.size);
    else if (evbuffer_add_reference(replies, item->value.bytes, item->value.size, release, item))
        or_exit(NULL);
    else
        item->references++;
    say(replies, "\r\n");
}

bool parse_integer(struct text text, int64_t *number) {
    char given[32] = "", written[32];
    if (text.size >= sizeof given)
        return false;
    memcpy(given, text.bytes, text.size);
    *number = strtoll(given, NULL, 10);
    return text.size == (size_t)sprintf(written, "%" PRId64, *number) && !strcmp(given, written);
}

static void add(struct item *item, struct text key, int64_t amount, struct evbuffer *replies) {
    char text[32];
    int64_t number = 0;
    if (item && !parse_integer(item->value, &number)) {
        say(replies, "-ERR value is not an integer or out of range\r\n");
    } else if (__builtin_add_overflow(number, amount, &number)) {
        say(replies, "-ERR increment or decrement would overflow\r\n");
    } else {
        replace(item, key, (struct text){text, (size_t)sprintf(text, "%" PRId64, number)});
        say_number(replies, ':', number);
    }
}

struct cursor {
    struct text rest;
    char step;
    struct text key, value;
};

static struct cursor steps_of(struct text batch) {
    size_t magic = strlen(BATCH_MAGIC);
    if (batch.size < magic || memcmp(batch.bytes, BATCH_MAGIC, magic) != 0)
        return (struct cursor){0};
    return (struct cursor){.rest = {batch.bytes + magic, batch.size - magic}};
}

static bool advance(struct cursor *at) {
    if (at->rest.size < STEP_HEADER_BYTES)
        return false;
    const char *header = at->rest.bytes;
    size_t left = at->rest.size - STEP_HEADER_BYTES, size = get_size(header + 1 + SIZE_BYTES);
    at->step = *header;
    at->key = (struct text){header + STEP_HEADER_BYTES, get_size(header + 1)};
    if (at->key.size > left || size > left - at->key.size)
        return false;
    at->value = (struct text){at->key.bytes + at->key.size, size};
    at->rest = (struct text){at->value.bytes + size, left - at->key.size - size};
    return true;
}

void table_run(struct text batch, struct evbuffer *replies) {
    int64_t deleted = 0, amount;
    bool resp3 = false;
    for (struct cursor at = steps_of(batch), last = {0}; advance(&at); last = at) {
        struct item *item = find(at.key);
        bool counts = last.step == STEP_COUNT_NEXT;
        if (at.step == STEP_SAY || at.step == STEP_BEGIN) {
            append(replies, at.value.bytes, at.value.size);
        } else if (at.step == STEP_GET) {
            say_value(replies, item, resp3);
        } else if (at.step == STEP_SET_IF_ABSENT && item) {
            if (counts)
                say_number(replies, ':', 0);
            else
                say_value(replies, NULL, resp3);
        } else if (last.step == STEP_ADD_NEXT && parse_integer(last.value, &amount)) {
            add(item, at.key, amount, replies);
        } else if (at.step == STEP_SET || at.step == STEP_SET_IF_ABSENT) {
            replace(item, at.key, at.value);
            say(replies, counts ? ":1\r\n" : "+OK\r\n");
        } else if (at.step == STEP_INCREMENT) {
            add(item, at.key, 1, replies);
        } else if (at.step == STEP_DELETE_MORE) {
            deleted += erase(item);
        } else if (at.step == STEP_DELETE) {
            say_number(replies, ':', deleted + erase(item));
            deleted = 0;
        } else if (at.step == STEP_RESP2 || at.step == STEP_RESP3) {
            resp3 = at.step == STEP_RESP3;
        }
    }
}

void table_fail(struct text batch, const char *error, struct evbuffer *replies) {
    static const char silent[] = {STEP_DELETE_MORE, STEP_RESP2, STEP_RESP3, STEP_COUNT_NEXT,
                                  STEP_ADD_NEXT};
    for (struct cursor at = steps_of(batch); advance(&at);) {
        if (at.step == STEP_SAY)
            append(replies, at.value.bytes, at.value.size);
        else if (!memchr(silent, at.step, sizeof silent))
            say(replies, error);
        if (at.step == STEP_BEGIN) /* a transaction fails as one */
            while (at.step != STEP_END && advance(&at))
                continue;
    }
}

/* The first record marks the format; then comes one for each key. */
enum fpaxos_result table_save(struct fpaxos_writer *writer, uint64_t index, uint64_t call,
                              void *arg) {
    if (call == 0) {
        stop_saving();
        saving.next = items;
        saving.end = items_made;
        fpaxos_write_record(writer, upgraded ? UPGRADED_MAGIC : BATCH_MAGIC, strlen(BATCH_MAGIC));
    }
    for (size_t saved = 0; saved < SAVE_BYTES_PER_CALL;) {
        struct item *item = saving.removed ? saving.removed : saving.next;
        if (!item || item->serial >= saving.end) {
            stop_saving();
            return FPAXOS_OK;
        }
        fpaxos_write_record(writer, item->record, item->record_size);
        saved += item->record_size;
        if (item == saving.next) {
            saving.next = item->hh.next;
        } else {
            saving.removed = item->hh.next;
            release(NULL, 0, item);
        }
    }
    return FPAXOS_IN_PROGRESS;
}

bool table_restore(enum fpaxos_restore_step step, uint64_t index, const void *record, size_t size,
                   void *arg) {
    static bool recognized;
    if (step == FPAXOS_RESTORE_RESET) {
        table_clear();
        recognized = false;
    }
    if (step != FPAXOS_RESTORE_RECORD)
        return true;
    if (!recognized) {
        upgraded = strcmp(record, UPGRADED_MAGIC) == 0;
        return recognized = upgraded || strcmp(record, BATCH_MAGIC) == 0;
    }
    if (size < SIZE_BYTES || get_size(record) > size - SIZE_BYTES)
        return false;
    struct text key = {(const char *)record + SIZE_BYTES, get_size(record)};
    replace(find(key), key, (struct text){key.bytes + key.size, size - SIZE_BYTES - key.size});
    return true;
}
