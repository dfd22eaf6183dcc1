/* Many clients in one process, each a node with connections of its own. Each submits one value,
 * and then "ready" is printed. From there on they idle, keep values in flight, or offer a fixed
 * rate. The end is a summary as `client --json` prints it.
 *
 * It calls only what 1.0.0 has, so LD_LIBRARY_PATH can put any release under it. */
#include "histogram.h"
#include "meter.h"
#include "program.h"

#include <inttypes.h>
#include <signal.h>
#include <stdio.h>

enum {
    VALUE_SIZE = 64,
    OPENING_AT_ONCE = 32, /* more could overflow the members' listen queues */
    DRAIN_US = 2000000,
};

struct client {
    struct fpaxos_node *node;
    uint64_t submitted, completed;
    uint64_t *submitted_at; /* a ring of `in_flight` places */
};

static uint64_t client_count = 1, in_flight, rate;
static double warmup, duration;
static struct client *clients;
static uint64_t opened, ready;
static const char value[VALUE_SIZE];

static uint64_t started_at, measured_from, measured_until = UINT64_MAX;
static uint64_t next_due; /* the number of the value, counted over all clients */
static struct event *pace_event, *end_event;
static struct histogram measured;
static uint64_t chosen; /* during the measurement */

static bool is_measured(uint64_t time) {
    return time >= measured_from && time < measured_until;
}

static uint64_t due_at(uint64_t number) {
    return started_at + number * 1000000 / rate;
}

/* The clients take turns. */
static uint64_t own_due_at(const struct client *client, uint64_t own_number) {
    return due_at(own_number * client_count + (uint64_t)(client - clients));
}

static bool succeeded(enum fpaxos_result result) {
    if (result == FPAXOS_OK || result == FPAXOS_SKIPPED)
        return true;
    if (!program.stopping)
        program_stop(cli_fail("a submit failed: %s", fpaxos_result_text(result)));
    return false;
}

static fpaxos_done_fn on_done;

static void submit_up_to(struct client *client, uint64_t count) {
    for (; client->submitted < count; client->submitted++) {
        enum fpaxos_result result =
            fpaxos_submit(client->node, value, sizeof value, 0, on_done, client);
        if (result == FPAXOS_FULL || !succeeded(result))
            return;
    }
}

static void fill_window(struct client *client, uint64_t now) {
    for (uint64_t number = client->submitted; number < client->completed + in_flight; number++)
        client->submitted_at[number % in_flight] = now;
    submit_up_to(client, client->completed + in_flight);
}

static void on_done(enum fpaxos_result result, uint64_t index, void *arg) {
    struct client *client = arg;
    if (!succeeded(result) || program.stopping)
        return;
    uint64_t now = meter_now_us(), number = client->completed++;
    uint64_t since = rate ? own_due_at(client, number) : client->submitted_at[number % in_flight];
    chosen += is_measured(now);
    if (is_measured(rate ? since : now))
        histogram_add(&measured, now - since, 1);
    if (!rate)
        fill_window(client, now);
}

/* A value that finds the queue full waits for its client's next turn, while its clock runs. */
static void on_pace(int descriptor, short what, void *arg) {
    uint64_t now = meter_now_us();
    for (; due_at(next_due) <= now && due_at(next_due) < measured_until; next_due++)
        submit_up_to(&clients[next_due % client_count], next_due / client_count + 1);
    if (due_at(next_due) < measured_until)
        program_await(pace_event, (double)(due_at(next_due) - now) / 1e6);
}

static bool is_late(const struct client *client, uint64_t own_number) {
    return rate && own_due_at(client, own_number) < measured_until;
}

static void on_end(int descriptor, short what, void *arg) {
    uint64_t now = meter_now_us();
    if (now < measured_until)
        measured_until = now;
    bool waiting = false;
    for (uint64_t i = 0; i < client_count; i++)
        waiting |= is_late(&clients[i], clients[i].completed);
    if (waiting && now < measured_until + DRAIN_US)
        program_await(end_event, 0.01);
    else
        program_stop(EXIT_SUCCESS);
}

static void start_load(void) {
    puts("ready");
    cli_flush();
    started_at = meter_now_us();
    measured_from = started_at + (uint64_t)(warmup * 1e6);
    if (duration > 0) {
        measured_until = measured_from + (uint64_t)(duration * 1e6);
        program_await(end_event, warmup + duration);
    }
    if (rate)
        on_pace(-1, 0, NULL);
    for (uint64_t i = 0; in_flight && i < client_count; i++)
        fill_window(&clients[i], started_at);
}

static fpaxos_done_fn on_first_done;

static void open_client(void) {
    struct client *client = &clients[opened++];
    struct fpaxos_options *options = program_options(FPAXOS_CLIENT);
    fpaxos_options_set_log_level(options, FPAXOS_LOG_ERROR);
    char error[FPAXOS_ERROR_SIZE];
    client->node = fpaxos_open(program.base, program.config_path, options, error, sizeof error);
    fpaxos_options_free(options);
    if (!client->node)
        exit(cli_fail("%s", error));
    client->submitted_at = or_exit(calloc(in_flight + 1, sizeof *client->submitted_at));
    succeeded(fpaxos_submit(client->node, value, sizeof value, 0, on_first_done, NULL));
}

static void on_first_done(enum fpaxos_result result, uint64_t index, void *arg) {
    if (!succeeded(result))
        return;
    if (opened < client_count)
        open_client();
    if (++ready == client_count)
        start_load();
}

/* Values that were due and never chosen count with the time that they had waited by the end. */
static void print_summary(void) {
    uint64_t now = meter_now_us();
    for (const struct client *client = clients; client < clients + client_count; client++)
        for (uint64_t number = client->completed; is_late(client, number); number++)
            if (is_measured(own_due_at(client, number)))
                histogram_add(&measured, now - own_due_at(client, number), 1);
    uint64_t length = measured_until > measured_from ? measured_until - measured_from : 1;
    printf("{\"values_per_sec\":%.1f, \"latency_us\":{\"mean\":%.1f, \"p50\":%" PRIu64
           ", \"p99\":%" PRIu64 ", \"p999\":%" PRIu64 ", \"max\":%" PRIu64 "}}\n",
           (double)chosen * 1e6 / (double)length, tally_mean(&measured.tally),
           histogram_percentile(&measured, 500), histogram_percentile(&measured, 990),
           histogram_percentile(&measured, 999), measured.tally.max);
}

static int run(void) {
    struct event_config *config = or_exit(event_config_new());
    /* Without it, timers are rounded up to milliseconds, which would count as latency. */
    if (rate)
        event_config_set_flag(config, EVENT_BASE_FLAG_PRECISE_TIMER);
    program.base = or_exit(event_base_new_with_config(config));
    event_config_free(config);
    pace_event = program_event(-1, 0, on_pace);
    end_event = program_event(-1, 0, on_end);
    program_await(program_event(SIGINT, EV_SIGNAL, on_end), 0);

    clients = or_exit(calloc(client_count, sizeof *clients));
    while (opened < client_count && opened < OPENING_AT_ONCE)
        open_client();
    measured_from = UINT64_MAX;
    int status = program_run();
    if (status == EXIT_SUCCESS && ready < client_count)
        status = cli_fail("only %" PRIu64 " clients got their first value chosen", ready);
    if (status == EXIT_SUCCESS)
        print_summary();
    for (uint64_t i = 0; i < opened; i++) {
        fpaxos_close(clients[i].node);
        free(clients[i].submitted_at);
    }
    free(clients);
    return program_finish(status);
}

int main(int argc, char **argv) {
    const struct cli_argument arguments[] = {
        CONFIG_ARGUMENT,
        {"--clients", "N", "default 1", .number = &client_count, .min = 1, .max = 100000},
        {"--in-flight", "N", "values that each keeps in flight", .number = &in_flight,
         .max = 100000},
        {"--rate", "N", "values a second that they offer together", .number = &rate,
         .max = 100000000},
        {"--warmup", "SECONDS", "leave the start out of the summary", .seconds = &warmup},
        {"--duration", "SECONDS", "after the warm-up (default until SIGINT)", .seconds = &duration},
        {0},
    };
    cli_parse("bench_load", "Run many clients. Without a load, they idle.", arguments, argc, argv);
    if (rate && in_flight)
        cli_misuse("give --in-flight or --rate, not both");
    return run();
}
