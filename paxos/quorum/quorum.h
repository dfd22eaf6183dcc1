/* Quorum systems: which sets of acceptors are a Q1, and which a Q2. Immutable once made. */
#ifndef PAXOS_QUORUM_QUORUM_H
#define PAXOS_QUORUM_QUORUM_H

#include "paxos/base/acceptor_set.h"
#include "paxos/base/blob.h"
#include "paxos/base/error.h"

enum phase { PHASE_1, PHASE_2 };

struct quorum_system;

/* Each returns NULL, with the reason, unless every Q1 is shown to intersect every Q2.
 * `q1` and `q2` are sizes or expressions. One that is NULL is derived from the other; with both
 * NULL the system is the improved majority. */
struct quorum_system *quorum_system_parse(int acceptors, const char *q1, const char *q2,
                                          struct error *error);
struct quorum_system *quorum_system_grid(int acceptors, int columns, int rows, struct error *error);
struct quorum_system *quorum_system_wall(int acceptors, const int *widths, int rows,
                                         struct error *error);
void quorum_system_free(struct quorum_system *system);

/* The stored form. Decoding checks its shape but does not prove intersection again. */
void quorum_system_encode(const struct quorum_system *system, struct encoder *encoder);
struct quorum_system *quorum_system_decode(int acceptors, struct decoder *decoder);
/* Equal for systems with the same stored form. */
uint64_t quorum_system_fingerprint(const struct quorum_system *system);

bool quorum_reached(const struct quorum_system *system, enum phase phase, struct acceptor_set set);
/* Whether `set` holds more than half of `group`. */
bool quorum_is_majority(struct acceptor_set set, struct acceptor_set group);

#endif
