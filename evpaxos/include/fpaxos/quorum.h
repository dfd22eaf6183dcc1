/* Pickers of your own, and what a config's quorums cost and survive.
 * A set of acceptors is an array with one bool for each, by id. */
#ifndef FPAXOS_QUORUM_H
#define FPAXOS_QUORUM_H

#include <fpaxos/export.h>

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

struct fpaxos_pick;
struct fpaxos_quorums;

#define FPAXOS_MAX_ACCEPTORS 128

/* Pickers */

/* Says whom to ask first. It runs on the node's thread, as often as once a batch, and may call
 * only fpaxos_pick_* functions. The library drops unknown and suspected acceptors from the answer,
 * and adds others at random until it is a quorum. */
typedef void fpaxos_picker_fn(struct fpaxos_pick *pick, void *arg);

/* Offers a picker to every node that this process opens from now on with `quorum-picker NAME`.
 * Any thread may call it. Letter case does not matter, and a name cannot be taken twice. */
FPAXOS_API bool fpaxos_register_picker(const char *name, fpaxos_picker_fn *picker, void *arg,
                                       char *error, size_t error_size);

/* 1 for an election, 2 for replication. */
FPAXOS_API int fpaxos_pick_phase(const struct fpaxos_pick *pick);
/* It changes when the cluster is reconfigured. */
FPAXOS_API int fpaxos_pick_acceptor_count(const struct fpaxos_pick *pick);
/* The acceptor in the node that asks, or -1. */
FPAXOS_API int fpaxos_pick_own_acceptor(const struct fpaxos_pick *pick);
/* Down, silent, or not voting. */
FPAXOS_API bool fpaxos_pick_is_suspected(const struct fpaxos_pick *pick, int id);
/* Whether it is in the answer, which starts with those who have the request already. */
FPAXOS_API bool fpaxos_pick_is_asked(const struct fpaxos_pick *pick, int id);
/* A round trip and a synced write; 0 if it is not measured. */
FPAXOS_API uint64_t fpaxos_pick_latency_us(const struct fpaxos_pick *pick, int id);
/* Applies this phase's rule. */
FPAXOS_API bool fpaxos_pick_is_quorum(const struct fpaxos_pick *pick, const bool *set);

FPAXOS_API void fpaxos_pick_ask(struct fpaxos_pick *pick, int id);
/* Completes a quorum from as early in `ids` as it can, and asks no more than it needs.
 * Acceptors that are not listed come last. */
FPAXOS_API void fpaxos_pick_prefer(struct fpaxos_pick *pick, const int *ids, size_t count);

/* Analysis. None of it touches the network or a store. */

/* Later versions may add needs. */
enum fpaxos_need {
    FPAXOS_NEED_MAJORITY = 0, /* of all acceptors: plain Paxos, for comparison */
    FPAXOS_NEED_Q1 = 1,
    FPAXOS_NEED_Q2 = 2,
    /* All that a new leader needs to take over and replicate. With quorum-announce, this assumes
     * that the old leader announced the Q2 that fpaxos_quorums_smallest gives. */
    FPAXOS_NEED_FAILOVER = 3,
    FPAXOS_NEED_REGISTRY = 4 /* a majority of it; only with quorum-announce */
};

/* Checks the whole file. NULL on any mistake, with the reason in `error`, which may be NULL. */
FPAXOS_API struct fpaxos_quorums *fpaxos_quorums_read(const char *config_path, char *error,
                                                      size_t error_size);
/* Takes NULL. */
FPAXOS_API void fpaxos_quorums_free(struct fpaxos_quorums *quorums);

/* For people: what is valid in the file but may not be meant. NULL past the last. */
FPAXOS_API const char *fpaxos_quorums_warning(const struct fpaxos_quorums *quorums,
                                              size_t position);
FPAXOS_API int fpaxos_quorums_acceptor_count(const struct fpaxos_quorums *quorums);
/* 0 unless the quorums are the rows and columns of a grid. */
FPAXOS_API int fpaxos_quorums_grid_columns(const struct fpaxos_quorums *quorums);
FPAXOS_API bool fpaxos_quorums_has_need(const struct fpaxos_quorums *quorums,
                                        enum fpaxos_need need);
FPAXOS_API bool fpaxos_quorums_is_met(const struct fpaxos_quorums *quorums, enum fpaxos_need need,
                                      const bool *up);

/* These four return false if there is no such need, or memory is short. They set `*exact` unless
 * the rule is too intricate for more than an estimate; a set is then the smallest one found. */

/* The fewest acceptors that meet the need. */
FPAXOS_API bool fpaxos_quorums_smallest(const struct fpaxos_quorums *quorums, enum fpaxos_need need,
                                        bool *set, bool *exact);
/* The fewest acceptors without which it cannot be met. */
FPAXOS_API bool fpaxos_quorums_blocking(const struct fpaxos_quorums *quorums, enum fpaxos_need need,
                                        bool *set, bool *exact);
/* The chance that it cannot be met, if each acceptor is down with the chance `failure`, 0 to 1. */
FPAXOS_API bool fpaxos_quorums_risk(const struct fpaxos_quorums *quorums, enum fpaxos_need need,
                                    double failure, double *risk, bool *exact);
/* By id, the share of requests that the random picker sends to each acceptor. */
FPAXOS_API bool fpaxos_quorums_load(const struct fpaxos_quorums *quorums, enum fpaxos_need need,
                                    double *shares, bool *exact);

#ifdef __cplusplus
}
#endif

#endif
