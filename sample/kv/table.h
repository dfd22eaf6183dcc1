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
};

struct text {
    const char *bytes;
    size_t size;
};

/* Like evbuffer_add, but exits if memory is short. */
void append(struct evbuffer *buffer, const void *bytes, size_t size);
void batch_add(struct evbuffer *batch, enum step step, struct text key, struct text value);

/* Runs a batch and appends its replies. A value that is no batch has no effect. */
void table_run(struct text batch, struct evbuffer *replies);
void table_clear(void);
fpaxos_save_fn table_save;
fpaxos_restore_fn table_restore;

#endif
