/* An application on the modern API that checks every promise as it goes. Its state is a hash of the
 * values so far, and each sender's last number. FPAXOS_TEST_LOG=1 shows the nodes' logs. */
#ifndef UNIT_API_APP_H
#define UNIT_API_APP_H

#include "fixture.h"

enum { APPS = 8, RESULTS = FPAXOS_FENCED + 1 };

/* How the values that these tests submit begin. Each sender numbers its own from 1. */
struct note {
    uint64_t sender, number;
};

struct state {
    uint64_t index, hash;
    uint64_t numbers[APPS];
};

struct app {
    /* Set these before app_open. */
    bool no_deliver, snapshots, refuses_restore;
    bool saves_in_one_call, delivers_while_saving, holds_completions;
    size_t ballast_records, ballast_size; /* saved after the state */
    void (*after_deliver)(struct app *app);
    void (*after_done)(struct app *app);
    void (*after_burst)(struct app *app); /* without it there is no burst callback */
    void (*after_save_call)(struct app *app);
    void (*after_restore_call)(struct app *app);
    enum fpaxos_result save_failure;

    bool delivers;
    bool paused; /* by app_pause */
    struct fpaxos_node *node;
    struct state state;
    uint64_t deliveries;
    struct note just_delivered;
    uint64_t bursts, burst_first, committed; /* and the last one's first and last values */

    uint64_t submitted, completed, results[RESULTS];
    uint64_t last_index; /* of a completion */

    uint64_t saves, resets, restores, restored_records;
    uint64_t save_index, delivered_in_save, idle_calls; /* of the last one */
    uint64_t save_calls, restore_calls;
    uint64_t rooms, fence;
    int leader;
    enum fpaxos_result error;
    char error_text[FPAXOS_ERROR_SIZE];
    char log[1 << 14];
};

extern struct app apps[APPS];

/* From fixture.config. False, with error_text, on failure. */
bool app_try_open(struct app *app, enum fpaxos_role role, int id);
struct app *app_open(int position, enum fpaxos_role role);
/* Opens replicas 0 to count - 1 as those apps. */
void open_replicas(int count);
void app_close(struct app *app);
/* Closes it and forgets its state, but for how many values it submitted. */
void app_crash(struct app *app);
void close_apps(void);

/* No callback may then touch its state. */
void app_pause(struct app *app, bool paused);

/* The app's next note, padded to `size`. */
enum fpaxos_result app_submit(struct app *app, size_t size, unsigned timeout_ms);
/* Submits `count` notes and waits until each has succeeded. */
void app_append(struct app *app, uint64_t count);
/* Appends enough that what came before is out of every cache, and behind a checkpoint. */
void app_bury(struct app *app);
/* Waits until the first `count` apps have delivered `index` values, the same ones. */
void await_agreement(int count, uint64_t index);
/* Waits until the first `count` apps name the same leader, and returns it. */
int await_leader(int count);

/* Receives a completion or a command's reports. */
struct answer {
    int count; /* of final results */
    enum fpaxos_result result;
    uint64_t index;
    int reports;
    char text[FPAXOS_ERROR_SIZE];
};
fpaxos_done_fn answer_done;
fpaxos_progress_fn answer_progress;
void await_answer(const struct answer *answer, enum fpaxos_result expected);

#endif
