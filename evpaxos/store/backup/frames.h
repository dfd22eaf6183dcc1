/* A backup file: a line that names its format, and then frames. Each frame's checksum covers all
 * that comes before it too, so none can be dropped, moved or taken from another backup. */
#ifndef EVPAXOS_STORE_BACKUP_FRAMES_H
#define EVPAXOS_STORE_BACKUP_FRAMES_H

#include "paxos/base/blob.h"
#include "paxos/base/error.h"

enum { BACKUP_FORMAT = 1 };

enum frame_kind {
    FRAME_CHUNK = 1,  /* the snapshot's id, its index, and 1 in its last chunk */
    FRAME_BASE,       /* slot, index, bytes */
    FRAME_CHECKPOINT, /* likewise */
    FRAME_ENTRY,      /* slot, ballot */
    FRAME_END,        /* the last chosen slot */
};

struct frame {
    uint64_t kind, numbers[3];
    struct blob *body; /* may be NULL when written */
};

/* Starts zeroed, but for `fd` and `name`. */
struct frame_file {
    int fd;
    const char *name; /* for messages */
    uint64_t offset, checksum;
};

bool frames_begin_writing(struct frame_file *file, struct error *error);
bool frames_write(struct frame_file *file, struct frame frame, struct error *error);

bool frames_begin_reading(struct frame_file *file, struct error *error);
/* Takes untrusted bytes. On success, the caller releases the body. */
bool frames_read(struct frame_file *file, struct frame *frame, struct error *error);
/* Says that the file is damaged where it has been read up to, and returns false. */
bool frames_damaged(const struct frame_file *file, struct error *error);

#endif
