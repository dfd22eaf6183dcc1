/* The text file that says whose a directory is, and in which format. */
#ifndef EVPAXOS_STORE_IDENTITY_H
#define EVPAXOS_STORE_IDENTITY_H

#include "evpaxos/store/store.h"

enum { STORE_FORMAT = 2, MAX_FILE_NAME = 200, MAX_CLUSTER_NAME = 255, IDENTITY_BYTES = 2048 };

struct identity {
    enum store_backend backend;
    int acceptor_id;
    char file_name[MAX_FILE_NAME + 1]; /* of the database */
    char cluster_name[MAX_CLUSTER_NAME + 1];
};

enum identity_state { IDENTITY_SOUND, IDENTITY_NEWER, IDENTITY_DAMAGED };

const char *backend_name(enum store_backend backend);
bool identity_from_options(struct identity *identity, const struct store_options *options,
                           struct error *error);
/* Returns the length. */
size_t identity_encode(const struct identity *identity, char text[IDENTITY_BYTES]);
/* Takes untrusted bytes. Sets `format` if it is NEWER. */
enum identity_state identity_decode(const char *text, size_t size, struct identity *identity,
                                    unsigned long *format);
/* Whether the text is this identity's but for one byte. */
bool identity_resembles(const struct identity *identity, const char *text, size_t size);
/* Says how the stored identity differs from the wanted one. */
bool identity_matches(const struct identity *stored, const struct identity *wanted,
                      struct error *error);

#endif
