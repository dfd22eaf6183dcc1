/* The format of docs/wire.md. msgpack-c packs it. Its unpacker is not used, because that allocates
 * for every message, and as much as an array's header claims. */
#ifndef EVPAXOS_NET_WIRE_H
#define EVPAXOS_NET_WIRE_H

#include "evpaxos/net/outbox.h"
#include "paxos/format/message.h"

enum {
    WIRE_VERSION = 1,
    PREAMBLE_BYTES = 8,
    WIRE_RECEIPT = 0xc0,  /* nil, between frames: "your bytes are arriving" */
    WIRE_FRAGMENT = 0x93, /* an array of three, between frames */
    MAX_HELLO_BYTES = 1024,
    MAX_FRAME_BYTES = MAX_MESSAGE_BYTES + (64 << 10),
    MAX_HEAD_BYTES = 256, /* holds all that precedes the blob, in a frame without entries */
};

/* The transport's own frames. Lower types are messages. */
enum frame_type {
    FRAME_HELLO = 120, /* fingerprint, abilities; blob: the cluster's name */
    FRAME_SENDER,      /* from, cluster: they hold for all later messages */
    FRAME_REFUSAL,     /* blob: why, as text */
};

enum ability { TAKES_FRAGMENTS = 1 };

/* The next `size` bytes of a lane's frame. The first has at least MAX_HEAD_BYTES. */
struct fragment {
    uint64_t lane, frame_size, size;
};

struct frame {
    uint64_t type;
    const uint64_t *fields;
    size_t field_count;
    struct blob *blob;
    struct entry_list entries;
};

struct frame_size {
    size_t bytes; /* without the prefix that gives this number */
    size_t shared_bytes, shared_blobs;
};

/* These borrow from the message. */
struct frame frame_of(const struct message *message);
struct frame_size wire_measure(const struct frame *frame);
/* All or nothing: false when memory is short. */
bool wire_put(struct outbox *outbox, const struct frame *frame, struct frame_size size);
/* With the caller's label where its prefix would be, for a frame that may leave in fragments. */
bool wire_put_labelled(struct outbox *outbox, const void *label, size_t label_size,
                       const struct frame *frame, struct frame_size size);
bool wire_put_prefix(struct outbox *outbox, size_t frame_size);
bool wire_put_fragment_prefix(struct outbox *outbox, struct fragment fragment);
bool wire_put_preamble(struct outbox *outbox);

enum opening {
    OPENING_UNFINISHED,
    OPENING_FPAXOS, /* the preamble, whose last byte is the version */
    OPENING_RAW_SUBMIT,
    OPENING_LIBPAXOS3,
    OPENING_HTTP,
    OPENING_TLS,
    OPENING_UNKNOWN,
};

/* What a connection's first bytes are. */
enum opening wire_opening(const uint8_t *bytes, size_t size);

enum parsed { PARSED, PARSE_UNFINISHED, PARSE_MALFORMED, PARSE_NO_MEMORY };

/* Each reads what comes before a body, which is a frame or a raw value, and gives its size. */
enum parsed wire_frame_prefix(struct decoder *input, uint64_t *size);
enum parsed wire_raw_prefix(struct decoder *input, uint64_t *size);
enum parsed wire_fragment_prefix(struct decoder *input, struct fragment *fragment);
/* Given the start of a frame of `size` bytes: where its blob's bytes begin, if it is certain that
 * they end the frame and begin within MAX_HEAD_BYTES. Otherwise 0. */
size_t wire_blob_offset(struct decoder start, size_t size);
/* Fills in all but `type`, `from` and `cluster`; the caller clears the message whatever the result.
 * A frame of unknown type is not looked into. If `blob` is given, `frame` ends at its offset. */
enum parsed wire_parse(struct decoder frame, struct blob *blob, uint64_t *type,
                       struct message *message);

#endif
