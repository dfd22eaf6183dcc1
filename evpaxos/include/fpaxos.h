/* fpaxos: a replicated log on Flexible Paxos, driven by your event loop.
 *
 * - A node is used on the thread that runs its loop, or from any one thread while that loop is not
 *   running. Only the functions named _from_thread may be called at other times.
 * - A request that returns FPAXOS_OK completes exactly once, later; any other result is final.
 * - A callback may call any function here, fpaxos_close included. The log callback may call none.
 *   No exception or longjmp may leave a callback.
 * - Pointers given to a callback hold until it returns. The library copies what you give it.
 * - A timeout of 0 waits for ever. `error` may be NULL.
 * - Later releases may add values to an enum, and reword any text that is for people. */
#ifndef FPAXOS_H
#define FPAXOS_H

#include <fpaxos/export.h>

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

struct event_base;
struct fpaxos_node;
struct fpaxos_options;
struct fpaxos_writer;
struct fpaxos_status;
struct fpaxos_member;

#define FPAXOS_MAX_VALUE_SIZE (16 * 1024 * 1024) /* of a value, and of a snapshot's record */
#define FPAXOS_ERROR_SIZE 1024                   /* holds any error text */

/* Later versions may add results. */
enum fpaxos_result {
    FPAXOS_OK = 0,
    FPAXOS_IN_PROGRESS = 1, /* from a command or a save callback: there is more to come */
    FPAXOS_SKIPPED = 2,     /* chosen, but this node jumped over it, as with a snapshot */

    /* The request had no effect, and never will. */
    FPAXOS_FULL = 3, /* try again after the room callback */
    FPAXOS_TOO_LARGE = 4,
    FPAXOS_NO_MEMORY = 5,
    FPAXOS_INVALID = 6,
    FPAXOS_BUSY = 7,      /* with another command, or with too many surveys */
    FPAXOS_REFUSED = 8,   /* by the leader */
    FPAXOS_STOPPED = 9,   /* the node was closed, or has halted */
    FPAXOS_STRANDED = 10, /* the next value to deliver is trimmed, and there is no snapshot */

    /* The value may have been chosen, or may be yet, at most once. */
    FPAXOS_TIMED_OUT = 11,
    FPAXOS_EXPIRED = 12,     /* the cluster forgot this client */
    FPAXOS_INTERRUPTED = 13, /* the node was closed, or halted, after it sent the value */

    FPAXOS_FENCED = 14 /* that leadership is over; the request had no effect, and never will */
};

/* Of the library that is linked, as "MAJOR.MINOR.PATCH". */
FPAXOS_API const char *fpaxos_version(void);
FPAXOS_API const char *fpaxos_result_text(enum fpaxos_result result);
/* False if a submit with this result is surely not in the log, so that it is safe to repeat. */
FPAXOS_API bool fpaxos_may_be_chosen(enum fpaxos_result result);

/* Options */

/* Every role can submit, read and run commands. */
enum fpaxos_role {
    FPAXOS_REPLICA = 0, /* acceptor and proposer in one */
    FPAXOS_ACCEPTOR = 1,
    FPAXOS_PROPOSER = 2,
    FPAXOS_LEARNER = 3, /* not a member; delivers the log */
    FPAXOS_CLIENT = 4   /* not a member; cannot deliver */
};

enum fpaxos_log_level {
    FPAXOS_LOG_QUIET = 0,
    FPAXOS_LOG_ERROR = 1,
    FPAXOS_LOG_INFO = 2,
    FPAXOS_LOG_DEBUG = 3
};

enum fpaxos_restore_step {
    FPAXOS_RESTORE_RESET = 0,  /* empty your state; may come again in the middle of a restore */
    FPAXOS_RESTORE_RECORD = 1, /* the next record, as it was written */
    FPAXOS_RESTORE_DONE = 2    /* your state is that after value `index`; 0 is the empty state */
};

/* Indexes count from 1 with no gap. `value` is aligned as malloc aligns, and a NUL follows it. */
typedef void fpaxos_deliver_fn(uint64_t index, const void *value, size_t size, void *arg);
/* The values up to `index` are delivered, and no more follow at once: the time to commit them. A
 * burst is bounded by time, and always ends before a save or a restore begins. */
typedef void fpaxos_burst_fn(uint64_t index, void *arg);
/* Writes part of the state after value `index`, with `call` counting from 0 for each snapshot.
 * Returns FPAXOS_IN_PROGRESS to be called again, FPAXOS_OK at the end, and anything else to give
 * up. By default nothing is delivered in between. A snapshot may be abandoned after any call. */
typedef enum fpaxos_result fpaxos_save_fn(struct fpaxos_writer *writer, uint64_t index,
                                          uint64_t call, void *arg);
/* `record` is aligned and terminated like a value. Returning false halts the node. */
typedef bool fpaxos_restore_fn(enum fpaxos_restore_step step, uint64_t index, const void *record,
                               size_t size, void *arg);
/* A proposer's id, or -1 for none. */
typedef void fpaxos_leader_fn(int leader, void *arg);
/* A number that grows with each leadership. 0 unless this node leads, and has delivered all that
 * earlier leaders chose. A node may have been replaced without knowing it yet. */
typedef void fpaxos_fence_fn(uint64_t fence, void *arg);
/* There is room again, after a request returned FPAXOS_FULL. */
typedef void fpaxos_room_fn(void *arg);
/* FPAXOS_STRANDED: nothing is delivered until fpaxos_resume_after, or until a snapshot appears.
 * FPAXOS_STOPPED: the node has halted for good, and should be closed. */
typedef void fpaxos_error_fn(enum fpaxos_result error, const char *text, void *arg);
/* One line, with control characters escaped. */
typedef void fpaxos_log_fn(enum fpaxos_log_level level, const char *text, void *arg);

/* Learners and clients ignore `id`. The callbacks set below get `arg`. If memory is short the
 * result is NULL, which the setters accept and fpaxos_open reports. */
FPAXOS_API struct fpaxos_options *fpaxos_options_new(enum fpaxos_role role, int id, void *arg);
FPAXOS_API void fpaxos_options_free(struct fpaxos_options *options);

FPAXOS_API void fpaxos_options_on_deliver(struct fpaxos_options *options,
                                          fpaxos_deliver_fn *deliver);
/* With `hold_completions`, a burst's submits complete after this callback instead of after their
 * own values: once delivery is not paused, and before the next value. If the node closes or halts
 * first they end with FPAXOS_SKIPPED, so close it in the callback when a commit fails. */
FPAXOS_API void fpaxos_options_on_burst_end(struct fpaxos_options *options,
                                            fpaxos_burst_fn *burst_end, bool hold_completions);
/* Only replicas and acceptors save, as often as snapshot-every says. `save` may be NULL. */
FPAXOS_API void fpaxos_options_on_snapshot(struct fpaxos_options *options, fpaxos_save_fn *save,
                                           fpaxos_restore_fn *restore);
FPAXOS_API void fpaxos_options_on_leader(struct fpaxos_options *options, fpaxos_leader_fn *leader);
FPAXOS_API void fpaxos_options_on_fence(struct fpaxos_options *options, fpaxos_fence_fn *fence);
FPAXOS_API void fpaxos_options_on_room(struct fpaxos_options *options, fpaxos_room_fn *room);
FPAXOS_API void fpaxos_options_on_error(struct fpaxos_options *options, fpaxos_error_fn *error);
/* Without it, the log goes to standard error. */
FPAXOS_API void fpaxos_options_on_log(struct fpaxos_options *options, fpaxos_log_fn *log);
/* Lets delivery go on after a snapshot's first save call. The later calls must still write the
 * state as it was at the first. */
FPAXOS_API void fpaxos_options_set_deliver_while_saving(struct fpaxos_options *options,
                                                        bool deliver);
/* For programs without libevent: the node is opened with a NULL base, and works in fpaxos_run. */
FPAXOS_API void fpaxos_options_set_own_loop(struct fpaxos_options *options, bool own);
/* These override the config's verbosity and tls-* keys. A NULL path keeps the config's. */
FPAXOS_API void fpaxos_options_set_log_level(struct fpaxos_options *options,
                                             enum fpaxos_log_level level);
FPAXOS_API void fpaxos_options_set_tls(struct fpaxos_options *options, const char *ca_path,
                                       const char *cert_path, const char *key_path);

/* Nodes */

/* NULL on failure, with the reason in `error`. Only the log callback runs before the loop does. */
FPAXOS_API struct fpaxos_node *fpaxos_open(struct event_base *base, const char *config_path,
                                           const struct fpaxos_options *options, char *error,
                                           size_t error_size);
FPAXOS_API struct fpaxos_node *fpaxos_open_text(struct event_base *base, const char *config_text,
                                                const struct fpaxos_options *options, char *error,
                                                size_t error_size);
/* Completes every open request, and makes no callback after it returns. Takes NULL. */
FPAXOS_API void fpaxos_close(struct fpaxos_node *node);

/* For a node with its own loop: does the work that is ready, after waiting for some if `wait`.
 * False if a callback has closed the node, which is then gone. */
FPAXOS_API bool fpaxos_run(struct fpaxos_node *node, bool wait);
/* Readable whenever fpaxos_run has work, timers included; -1 without a loop of the node's own.
 * Watch it level-triggered, never read it, and stop watching it before fpaxos_close. */
FPAXOS_API int fpaxos_descriptor(struct fpaxos_node *node);

/* The leader's id as far as this node knows, or -1. */
FPAXOS_API int fpaxos_leader(const struct fpaxos_node *node);
/* 0 until the node knows it, as it does in every deliver, burst, save and restore callback. */
FPAXOS_API uint64_t fpaxos_cluster_id(const struct fpaxos_node *node);

/* The log */

/* For a submit, `index` is the value's; FPAXOS_SKIPPED may come with 0. For a read it is the last
 * index that this node has delivered or, if it does not deliver, the last that it knows. */
typedef void fpaxos_done_fn(enum fpaxos_result result, uint64_t index, void *arg);

/* Appends a value to the log, once, after this node's earlier ones. `done` may be NULL.
 * Completions come in order, except that a timeout does not wait its turn. On a node that
 * delivers, FPAXOS_OK comes directly after the value's own deliver callback, unless it is held. */
FPAXOS_API enum fpaxos_result fpaxos_submit(struct fpaxos_node *node, const void *value,
                                            size_t size, unsigned timeout_ms, fpaxos_done_fn *done,
                                            void *arg);
/* The same from any thread, until fpaxos_close is called. `done` runs on the loop's thread. */
FPAXOS_API enum fpaxos_result fpaxos_submit_from_thread(struct fpaxos_node *node, const void *value,
                                                        size_t size, unsigned timeout_ms,
                                                        fpaxos_done_fn *done, void *arg);
/* Like fpaxos_submit, but the value is chosen within the leadership that has this fence, before any
 * value of a later one, or not at all: the call or the completion then gives FPAXOS_FENCED. */
FPAXOS_API enum fpaxos_result fpaxos_submit_fenced(struct fpaxos_node *node, uint64_t fence,
                                                   const void *value, size_t size,
                                                   unsigned timeout_ms, fpaxos_done_fn *done,
                                                   void *arg);
/* From any thread, until fpaxos_close is called: runs `call` on the loop's thread, where it may
 * make any request, after this thread's earlier calls and submits have been made. It gets FPAXOS_OK
 * or FPAXOS_STOPPED, and the last index delivered. A full queue of submits does not refuse it. */
FPAXOS_API enum fpaxos_result fpaxos_call_from_thread(struct fpaxos_node *node,
                                                      fpaxos_done_fn *call, void *arg);
/* Completes once this node has delivered all that was acknowledged anywhere before the call. */
FPAXOS_API enum fpaxos_result fpaxos_read_barrier(struct fpaxos_node *node, unsigned timeout_ms,
                                                  fpaxos_done_fn *done, void *arg);

/* Delivers from index + 1 on. Call it before the loop runs, or when the node is stranded. */
FPAXOS_API void fpaxos_resume_after(struct fpaxos_node *node, uint64_t index);
/* Call it before the loop runs, with the id that you stored beside your index. In any other cluster
 * the node halts before it delivers or completes anything. 0 expects none. */
FPAXOS_API void fpaxos_expect_cluster(struct fpaxos_node *node, uint64_t cluster_id);
/* While paused the state is yours: no deliver, burst, save or restore callback runs, and no read
 * barrier or held submit succeeds. The node goes on voting, in bounded memory. */
FPAXOS_API void fpaxos_pause_delivery(struct fpaxos_node *node, bool paused);
/* The oldest value that was left when the node was last stranded, or 0 if it never was. */
FPAXOS_API uint64_t fpaxos_first_kept_index(const struct fpaxos_node *node);
/* Lets every acceptor drop the values up to `index`. */
FPAXOS_API void fpaxos_trim(struct fpaxos_node *node, uint64_t index);
/* Says that your state is durable up to `index`: this node's store keeps every later value,
 * whatever asks for a trim. There is no limit until the first call. */
FPAXOS_API void fpaxos_limit_trim(struct fpaxos_node *node, uint64_t index);

/* Snapshots */

/* Saves one as soon as the node can. FPAXOS_INVALID if it does not save. */
FPAXOS_API enum fpaxos_result fpaxos_save_snapshot(struct fpaxos_node *node);
/* While paused neither save nor restore is called, and no time limit runs, so either can wait for
 * background work. No call is repeated. A restore is not over until the pause is. */
FPAXOS_API void fpaxos_pause_snapshot(struct fpaxos_node *node, bool paused);
/* For the save callback. A failure also gives up the snapshot, so it need not be checked. */
FPAXOS_API enum fpaxos_result fpaxos_write_record(struct fpaxos_writer *writer, const void *record,
                                                  size_t size);

/* Commands. A node runs one at a time. */

/* Called with FPAXOS_IN_PROGRESS as the command gets on, then once with its result. `text` is for
 * people. A command times out after `timeout_ms` without progress, and may still take effect. */
typedef void fpaxos_progress_fn(enum fpaxos_result result, const char *text, void *arg);

/* Moves the cluster to the members and quorums of another config. */
FPAXOS_API enum fpaxos_result fpaxos_reconfigure(struct fpaxos_node *node, const char *config_path,
                                                 unsigned timeout_ms, fpaxos_progress_fn *progress,
                                                 void *arg, char *error, size_t error_size);
FPAXOS_API enum fpaxos_result fpaxos_reconfigure_text(struct fpaxos_node *node,
                                                      const char *config_text, unsigned timeout_ms,
                                                      fpaxos_progress_fn *progress, void *arg,
                                                      char *error, size_t error_size);
/* Makes that proposer the leader. */
FPAXOS_API enum fpaxos_result fpaxos_transfer(struct fpaxos_node *node, int proposer,
                                              unsigned timeout_ms, fpaxos_progress_fn *progress,
                                              void *arg);
/* Before closing: if this node leads, passes that on to any other proposer. Ends with
 * FPAXOS_REFUSED as soon as none can be reached. */
FPAXOS_API enum fpaxos_result fpaxos_hand_over(struct fpaxos_node *node, unsigned timeout_ms,
                                               fpaxos_progress_fn *progress, void *arg);

/* The cluster's status */

enum fpaxos_topic {
    FPAXOS_TOPIC_RULE = 0,      /* the quorums in force */
    FPAXOS_TOPIC_PLACEMENT = 1, /* why the leader is where it is */
    FPAXOS_TOPIC_OBSTACLE = 2   /* why the leader gets nothing chosen */
};

/* `status` is NULL unless the result is FPAXOS_OK. */
typedef void fpaxos_survey_fn(enum fpaxos_result result, const struct fpaxos_status *status,
                              void *arg);

/* Asks every member, and needs no leader. Completes once each has answered or is unreachable, or
 * after `timeout_ms` (here 0 means one second), when the silent ones count as down. */
FPAXOS_API enum fpaxos_result fpaxos_survey(struct fpaxos_node *node, unsigned timeout_ms,
                                            fpaxos_survey_fn *done, void *arg);

FPAXOS_API int fpaxos_status_leader(const struct fpaxos_status *status); /* -1 for none */
FPAXOS_API bool fpaxos_status_can_elect(const struct fpaxos_status *status);
FPAXOS_API bool fpaxos_status_can_replicate(const struct fpaxos_status *status);
/* Whether there is a leader, another could take over, and the application's state would survive. */
FPAXOS_API bool fpaxos_status_survives_leader(const struct fpaxos_status *status);
/* A phrase for people, cut to fit. It is empty where there is nothing to say. */
FPAXOS_API void fpaxos_status_describe(const struct fpaxos_status *status, enum fpaxos_topic topic,
                                       char *text, size_t size);
/* Between the members at two positions, as the first measures it. 0 if it has not said. */
FPAXOS_API uint64_t fpaxos_status_round_trip_us(const struct fpaxos_status *status, size_t from,
                                                size_t to);
/* How many acceptors the smallest Q1 (`phase` 1) or Q2 (2) has under the rule now in force. For a
 * very intricate rule it is the smallest found. 0 for another phase, or if memory is short. */
FPAXOS_API int fpaxos_status_quorum_size(const struct fpaxos_status *status, int phase);
/* The last value that any member knows to be chosen. */
FPAXOS_API uint64_t fpaxos_status_index(const struct fpaxos_status *status);
/* Grows with each change of members; 0 until the cluster is founded. */
FPAXOS_API uint64_t fpaxos_status_epoch(const struct fpaxos_status *status);
/* Replicas and acceptors by id, then the proposers that have an address of their own. */
FPAXOS_API size_t fpaxos_status_member_count(const struct fpaxos_status *status);
/* NULL past the end. */
FPAXOS_API const struct fpaxos_member *fpaxos_status_member(const struct fpaxos_status *status,
                                                            size_t position);

FPAXOS_API int fpaxos_member_id(const struct fpaxos_member *member);
FPAXOS_API enum fpaxos_role fpaxos_member_role(const struct fpaxos_member *member);
/* "HOST:PORT", or "[HOST]:PORT" for IPv6. */
FPAXOS_API const char *fpaxos_member_address(const struct fpaxos_member *member);
FPAXOS_API bool fpaxos_member_is_up(const struct fpaxos_member *member);
FPAXOS_API bool fpaxos_member_is_voting(const struct fpaxos_member *member);
/* Whether it is in the Q2 that the leader announced, with quorum-announce. */
FPAXOS_API bool fpaxos_member_is_announced(const struct fpaxos_member *member);
/* For people: "down", "voting", "waiting for a seat", "disk stalled", ... */
FPAXOS_API const char *fpaxos_member_condition(const struct fpaxos_member *member);
/* These are 0 for a member that is down. The lag is in values behind fpaxos_status_index. */
FPAXOS_API uint64_t fpaxos_member_delivered(const struct fpaxos_member *member);
FPAXOS_API uint64_t fpaxos_member_lag(const struct fpaxos_member *member);
FPAXOS_API uint64_t fpaxos_member_accept_requests(const struct fpaxos_member *member);
FPAXOS_API uint64_t fpaxos_member_round_trip_us(const struct fpaxos_member *member);

#ifdef __cplusplus
}
#endif

#endif
