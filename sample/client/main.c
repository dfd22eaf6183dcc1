/* The load generator: keeps a number of values in flight, and measures them.
 *
 * Values complete in order and in bursts. A completion is only counted; after the burst, one
 * reading of the clock times all of it and stamps the values that take its place. */
#include "histogram.h"
#include "program.h"

#include <evpaxos/config.h>
#include <inttypes.h>
#include <stdio.h>
#include <time.h>

enum { MAX_OUTSTANDING = 1000000 };

static uint64_t outstanding = 1, value_size = 64;
static double duration, warmup, interval = 1;
static char *value;

/* Values in flight, oldest first, in a ring of `outstanding` places. */
static struct burst { uint64_t submitted_at, count; } * bursts;
static uint64_t first_burst, next_burst, in_flight;
static uint64_t untimed; /* of those, the ones that are chosen already */
static struct event *refill_event;

static struct tally recent; /* since the last line */
static uint64_t last_line_at;

static struct histogram measured; /* since the warm-up */
static uint64_t measuring_since;  /* 0 during the warm-up */
static uint64_t last_chosen_at, max_stall_us;

static uint64_t now_us(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (uint64_t)time.tv_sec * 1000000 + (uint64_t)time.tv_nsec / 1000;
}

static void end_stall(uint64_t now) {
    if (measuring_since && now - last_chosen_at > max_stall_us)
        max_stall_us = now - last_chosen_at;
    last_chosen_at = now;
}

/* Takes up to `limit` values of the oldest burst out of flight. */
static struct burst take_oldest(uint64_t limit) {
    struct burst *oldest = &bursts[first_burst % outstanding];
    struct burst taken = {oldest->submitted_at, oldest->count < limit ? oldest->count : limit};
    in_flight -= taken.count;
    oldest->count -= taken.count;
    first_burst += oldest->count == 0;
    return taken;
}

static void time_chosen(uint64_t now) {
    if (untimed > 0)
        end_stall(now);
    while (untimed > 0) {
        struct burst taken = take_oldest(untimed);
        untimed -= taken.count;
        tally_add(&recent, now - taken.submitted_at, taken.count);
        if (measuring_since)
            histogram_add(&measured, now - taken.submitted_at, taken.count);
    }
}

static void refill_soon(void *arg) {
    event_active(refill_event, 0, 0);
}

static void on_done(enum fpaxos_result result, uint64_t index, void *arg) {
    if (untimed == 0)
        refill_soon(NULL);
    if (result == FPAXOS_OK || result == FPAXOS_SKIPPED) {
        untimed++;
    } else if (!program.stopping) {
        time_chosen(now_us());
        take_oldest(1);
    }
}

/* Values are decimal numbers, so that a reader of the log can see one go missing. */
static void next_value(void) {
    for (size_t place = value_size; place > 0 && ++value[--place] > '9';)
        value[place] = '0';
}

static void refill(int descriptor, short what, void *arg) {
    uint64_t now = now_us(), count = 0;
    time_chosen(now);
    enum fpaxos_result result = FPAXOS_OK;
    for (; in_flight + count < outstanding; count++) {
        result = fpaxos_submit(program.node, value, value_size, 0, on_done, NULL);
        if (result != FPAXOS_OK)
            break;
        next_value();
    }
    if (count > 0)
        bursts[next_burst++ % outstanding] = (struct burst){now, count};
    in_flight += count;
    if (result != FPAXOS_OK && result != FPAXOS_FULL)
        program_stop(cli_fail("cannot submit: %s", fpaxos_result_text(result)));
}

static double per_second(uint64_t count, uint64_t microseconds) {
    return microseconds ? (double)count * 1e6 / (double)microseconds : 0;
}

static void print_line(int descriptor, short what, void *arg) {
    uint64_t now = now_us();
    double rate = per_second(recent.count, now - last_line_at);
    printf("%.0f value/sec, %.2f Mbps, latency min %" PRIu64 " us max %" PRIu64 " us avg %.0f us\n",
           rate, rate * (double)value_size * 8 / 1e6, recent.min, recent.max, tally_mean(&recent));
    if (!cli_flush())
        program_stop(EXIT_SUCCESS);
    recent = (struct tally){0};
    last_line_at = now;
}

static void print_json(uint64_t end) {
    const struct tally *tally = &measured.tally;
    uint64_t elapsed = measuring_since ? end - measuring_since : 0;
    printf("{\"values_per_sec\":%.1f, \"latency_us\":{\"mean\":%.1f, \"p50\":%" PRIu64
           ", \"p99\":%" PRIu64 ", \"p999\":%" PRIu64 ", \"max\":%" PRIu64 "}, \"values\":%" PRIu64
           ", \"seconds\":%.6f, \"max_stall_us\":%" PRIu64 "}\n",
           per_second(tally->count, elapsed), tally_mean(tally),
           histogram_percentile(&measured, 500), histogram_percentile(&measured, 990),
           histogram_percentile(&measured, 999), tally->max, tally->count, (double)elapsed / 1e6,
           max_stall_us);
}

static void start_measuring(int descriptor, short what, void *arg) {
    measuring_since = last_chosen_at = now_us();
}

static void on_time_up(int descriptor, short what, void *arg) {
    /* The last line may be due at this same moment. */
    if ((double)(now_us() - last_line_at) > 0.9e6 * interval)
        print_line(-1, 0, NULL);
    program_stop(EXIT_SUCCESS);
}

static void check_proposer(int id) {
    struct evpaxos_config *config = evpaxos_config_read(program.config_path);
    if (!config)
        exit(EXIT_FAILURE);
    bool exists = evpaxos_proposer_listen_port(config, id) >= 0;
    evpaxos_config_free(config);
    if (!exists)
        cli_misuse("%s has no proposer %d", program.config_path, id);
}

static int generate_load(bool json) {
    struct fpaxos_options *options = program_options(FPAXOS_CLIENT);
    fpaxos_options_on_room(options, refill_soon);
    program_open(options);
    value = or_exit(malloc(value_size + 1));
    for (size_t place = 0; place < value_size; place++)
        value[place] = '0';
    bursts = or_exit(calloc(outstanding, sizeof *bursts));

    refill_event = program_event(-1, 0, refill);
    refill_soon(NULL);
    last_line_at = now_us();
    program_await(program_event(-1, EV_PERSIST, print_line), interval);
    if (warmup > 0)
        program_await(program_event(-1, 0, start_measuring), warmup);
    else
        start_measuring(-1, 0, NULL);
    if (duration > 0)
        program_await(program_event(-1, 0, on_time_up), warmup + duration);

    int status = program_run();
    uint64_t end = now_us();
    time_chosen(end);
    end_stall(end);
    if (json)
        print_json(end);
    if (status == EXIT_SUCCESS && !program.signalled && measured.tally.count == 0)
        status = cli_fail("no value was chosen; 'paxosctl status' says why");
    free(bursts);
    free(value);
    return program_finish(status);
}

int main(int argc, char **argv) {
    uint64_t proposer = 0;
    bool json = false;
    const struct cli_argument arguments[] = {
        OPTIONAL_CONFIG_ARGUMENT,
        {"--outstanding", "N", "values in flight (default 1)", 'o', .number = &outstanding,
         .min = 1, .max = MAX_OUTSTANDING},
        {"--value-size", "BYTES", "size of each value (default 64)", 'v', .number = &value_size,
         .max = (uint64_t)FPAXOS_MAX_VALUE_SIZE},
        {"--proposer-id", "ID", "only checked: the client finds the leader itself", 'p',
         .number = &proposer, .max = 127},
        {"--duration", "SECONDS", "stop this long after the warm-up (default never)", 'd',
         .seconds = &duration},
        {"--warmup", "SECONDS", "leave the start out of the summary", .seconds = &warmup},
        {"--interval", "SECONDS", "time between lines (default 1)", .seconds = &interval},
        {.name = "--json", .flag = &json, .help = "end with a summary, as one line of JSON"},
        TLS_ARGUMENTS,
        {0},
    };
    cli_parse("client", "Submit values as fast as they are chosen, and print the rate and latency.",
              arguments, argc, argv);
    if (interval < 0.001)
        cli_misuse("--interval must be at least 0.001");
    if (proposer > 0) /* every valid config has a proposer 0 */
        check_proposer((int)proposer);
    return generate_load(json);
}
