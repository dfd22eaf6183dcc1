/* The replicated state: a hash table that only batches change.
 *
 * A batch is a value in the log: BATCH_MAGIC, then steps. A step is a letter, the sizes of a key
 * and a value as 32-bit little-endian numbers, and then their bytes. */
#ifndef KV_TABLE_H
#define KV_TABLE_H

#include <event2/buffer.h>
#include <fpaxos.h>

#define BATCH_MAGIC "kv1:"

enum step {
    STEP_SAY = 'Y', /* its value is the reply */
    STEP_GET = 'G',
    STEP_SET = 'S',
    STEP_SET_IF_ABSENT = 'N',
    STEP_INCREMENT = 'I',
    STEP_DELETE = 'D',
    STEP_DELETE_MORE = 'M', /* no reply: it adds to the count of the next STEP_DELETE */

    /* These only shape replies, so it does no harm that kv 1.0.0 skips them. */
    STEP_RESP2 = '2',
    STEP_RESP3 = '3',
    STEP_COUNT_NEXT = '#', /* the next STEP_SET_IF_ABSENT replies with 1 or 0 */
    STEP_BEGIN = '[',      /* of a transaction; its value begins the reply */
    STEP_END = ']',

    /* Format 2, which must not be in the log before the table is upgraded. The next STEP_SET adds
     * this step's value to its key. Only a kv 1.0.0 that is started after all would store that
     * step's own value, a warning, where it would otherwise keep a wrong number. */
    STEP_ADD_NEXT = 'A',
};

struct text {
    const char *bytes;
    size_t size;
};

/* Like evbuffer_add, but exits if memory is short. */
void append(struct evbuffer *buffer, const void *bytes, size_t size);
void batch_add(struct evbuffer *batch, enum step step, struct text key, struct text value);
/* As in Redis, a text is a number only if it is written the way that we would write it. */
bool parse_integer(struct text text, int64_t *number);

/* Runs a batch and appends its replies. A value that is no batch has no effect. */
void table_run(struct text batch, struct evbuffer *replies);
/* Appends the replies of a batch that did not run: `error` for each that needs the table. */
void table_fail(struct text batch, const char *error, struct evbuffer *replies);
void table_upgrade(void);
bool table_is_upgraded(void);
void table_clear(void);
fpaxos_save_fn table_save;
fpaxos_restore_fn table_restore;

#endif
