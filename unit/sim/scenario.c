#include "unit/sim/scenario.h"

#include "unit/sim/host.h"
#include "unit/sim/memory.h"
#include "unit/sim/rules.h"
#include "unit/sim/trace.h"

#include <inttypes.h>
#include <string.h>

enum { MOST_ACCEPTORS = 20, MOST_PROPOSERS = 3, ROOM_FOR_TARGET = 28 };

struct scenario scenario;

static struct drawn {
    struct membership **memberships;
    size_t count, capacity;
    uint16_t last_port;
} drawn;

static struct membership *kept(struct membership *membership) {
    MAKE_ROOM(drawn.memberships, drawn.capacity, drawn.count);
    return drawn.memberships[drawn.count++] = membership;
}

static struct acceptor_set choose_nonsense(const struct pick *pick, void *context) {
    (void)context;
    uint64_t bits = random_next(pick->random);
    return bits % 4 ? (struct acceptor_set){bits >> 2, bits} : NO_ACCEPTORS;
}

static struct picker draw_picker(void) {
    static const char *const names[] = {"random", "random", "fastest", "fixed", "all"};
    if (one_in(6))
        return (struct picker){.choose = choose_nonsense};
    return *picker_builtin(names[below(sizeof names / sizeof *names)]);
}

static size_t maybe_small(size_t usual, size_t low, size_t high) {
    return one_in(3) ? usual : spread(low, high);
}

static void draw_limits(struct node_limits *limits) {
    /* The usual window is rare only because it is slow to allocate. */
    if (!one_in(200))
        limits->window_slots = UINT64_C(8) << below(4);
    limits->checkpoint_slots = spread(1, limits->window_slots / 4);
    limits->checkpoint_bytes = maybe_small(limits->checkpoint_bytes, 64, 2048);
    limits->window_bytes = maybe_small(limits->window_bytes, 256, 8192);
    limits->cache_bytes = maybe_small(limits->cache_bytes, 32, 2048);
    limits->backlog_bytes = maybe_small(limits->backlog_bytes, 128, 8192);
    limits->batch_bytes = maybe_small(limits->batch_bytes, 8, 256);
    limits->page_bytes = maybe_small(limits->page_bytes, 16, 512);
    limits->in_flight_bytes = maybe_small(limits->in_flight_bytes, 64, 2048);
    limits->queue_bytes = maybe_small(limits->queue_bytes, 128, 4096);
    limits->sessions = one_in(4) ? 64 : spread(1, 4);
}

static void draw_options(struct node_options *options) {
    *options = node_default_options();
    draw_limits(&options->limits);
    if (one_in(2))
        options->pipeline_slots = spread(1, 16);
    if (one_in(4))
        options->retain_bytes = spread(16, 1024);
    options->snapshot_bytes = maybe_small(options->snapshot_bytes, 32, 1024);
    if (one_in(5)) {
        options->group[PHASE_1] = (int)below(5);
        options->group[PHASE_2] = (int)below(5);
    }
}

static uint64_t draw_odds(uint64_t low, uint64_t high) {
    return one_in(2) ? spread(low, high) : 0;
}

static struct host *add_host(struct membership *config, int id, bool acceptor, bool proposer) {
    struct node_options options = scenario.options;
    options.membership = config;
    options.id = id;
    options.acceptor = acceptor;
    options.proposer = proposer;
    options.delivers = id == NO_ID ? one_in(2) : acceptor && scenario.replicas;
    options.restores = options.delivers && scenario.snapshots && (acceptor || !one_in(4));
    options.saves = options.restores && acceptor;
    options.delivers_while_saving = options.saves && one_in(2);
    options.catch_up = acceptor || !one_in(4);
    options.join = id != NO_ID && sim.now;
    options.picker = draw_picker();
    return host_new(&options, ++drawn.last_port);
}

static struct address address_of(const struct host *host) {
    return (struct address){"sim", host->port};
}

/* The host at that place in `from`, a host that has left, or a new one. */
static struct address fill_place(struct membership *config, const struct membership *from, int id,
                                 bool acceptor, bool keep) {
    if (keep && from && id < (acceptor ? from->acceptor_count : from->proposer_count))
        return (acceptor ? from->acceptors : from->proposers)[id];
    FOR_EACH_HOST (host)
        if (host->options.id == id && host->options.acceptor == acceptor && one_in(3))
            return address_of(host);
    bool proposer = !acceptor || (scenario.replicas && id < config->proposer_count);
    return address_of(add_host(config, id, acceptor, proposer));
}

static void draw_registry(struct membership *membership) {
    membership->announce = scenario.favours_announcing ? !sim.now || !one_in(8) : one_in(5);
    if (!membership->announce)
        return;
    membership->registry = set_of_first(membership->acceptor_count);
    if (one_in(3)) {
        membership->registry.low &= random_next(&sim.random);
        set_add(&membership->registry, (int)below((uint64_t)membership->acceptor_count));
    }
}

static struct membership *draw_membership(int acceptors, const struct membership *from) {
    int proposers = (int)between(1, MOST_PROPOSERS);
    if (scenario.replicas && (proposers > acceptors || !one_in(4)))
        proposers = acceptors;
    struct membership *membership = kept(membership_new(acceptors, proposers));
    uint64_t change_odds = !from || one_in(8) ? 1 : draw_odds(3, 6);
    for (int id = 0; id < acceptors; id++)
        membership->acceptors[id] = fill_place(membership, from, id, true, !one_in(change_odds));
    for (int id = 0; id < proposers; id++)
        membership->proposers[id] =
            scenario.replicas ? membership->acceptors[id]
                              : fill_place(membership, from, id, false, !one_in(change_odds));
    membership->quorums = rules_draw(acceptors);
    draw_registry(membership);
    trace_membership("drawn", membership);
    return membership;
}

static int draw_size(void) {
    static const uint8_t common[] = {1, 2, 2, 3, 3, 3, 3, 3, 3, 3, 4, 4, 4, 4, 5, 5};
    if (one_in(150))
        return (int)between(10, MOST_ACCEPTORS);
    return one_in(16) ? (int)between(6, 9) : common[below(sizeof common)];
}

struct membership *scenario_draw_target(const struct membership *from) {
    if (sim.host_count + ROOM_FOR_TARGET > MAX_HOSTS)
        return NULL;
    int acceptors = from->acceptor_count + (int)below(3) - 1;
    if (acceptors < 1 || acceptors > MOST_ACCEPTORS || one_in(4))
        acceptors = draw_size();
    return draw_membership(acceptors, from);
}

struct membership *scenario_config_of(const struct membership *membership) {
    struct membership *config = kept(membership_copy(membership));
    config->cluster = config->epoch = config->revision = 0;
    memset(config->incarnations, 0, sizeof config->incarnations);
    return config;
}

struct membership *scenario_draw_move(const struct membership *from, const struct host *host,
                                      uint16_t *port) {
    struct membership *target = scenario_config_of(from);
    *port = ++drawn.last_port;
    int id = host->options.id;
    bool acceptor = id < target->acceptor_count && target->acceptors[id].port == host->port;
    bool proposer = id < target->proposer_count && target->proposers[id].port == host->port;
    if (id == NO_ID || acceptor != host->options.acceptor || proposer != host->options.proposer)
        return NULL;
    if (acceptor)
        target->acceptors[id].port = *port;
    if (proposer)
        target->proposers[id].port = *port;
    trace_membership("drawn", target);
    return target;
}

static void describe(void) {
    const struct node_limits *limits = &scenario.options.limits;
    TRACE(NULL,
          "latency %" PRIu64 " us, sync %" PRIu64 " us; one message in %" PRIu64
          " is lost, in %" PRIu64 " repeated, in %" PRIu64 " late",
          scenario.latency_us, scenario.sync_us, scenario.loss_odds, scenario.repeat_odds,
          scenario.reorder_odds);
    TRACE(NULL,
          "slots: window %" PRIu64 ", checkpoint %" PRIu64 ", pipeline %" PRIu64
          "; sessions %zu; bytes: window %zu, cache %zu, backlog %zu, batch %zu, page %zu, "
          "in flight %zu, queue %zu, retain %" PRIu64,
          limits->window_slots, limits->checkpoint_slots, scenario.options.pipeline_slots,
          limits->sessions, limits->window_bytes, limits->cache_bytes, limits->backlog_bytes,
          limits->batch_bytes, limits->page_bytes, limits->in_flight_bytes, limits->queue_bytes,
          scenario.options.retain_bytes);
}

struct membership *scenario_begin(enum focus focus) {
    drawn = (struct drawn){0};
    scenario = (struct scenario){0};
    scenario.favours_changes = focus == FOCUS_RECONFIGURE || focus == FOCUS_BOTH;
    scenario.favours_announcing = focus == FOCUS_ANNOUNCE || focus == FOCUS_BOTH;
    scenario.latency_us = one_in(3) ? spread(MS, 30 * MS) : spread(20, MS);
    scenario.sync_us = spread(20, 20 * MS);
    scenario.loss_odds = draw_odds(6, 300);
    scenario.repeat_odds = draw_odds(6, 300);
    scenario.reorder_odds = draw_odds(3, 100);
    scenario.congestion_odds = draw_odds(3, 30);
    scenario.late_step_odds = draw_odds(1, 16);
    scenario.largest_value = one_in(4) ? 400 : 16;
    scenario.replicas = !one_in(4);
    scenario.snapshots = one_in(2);
    scenario.drift = one_in(2);
    scenario.reckless = one_in(16);
    draw_options(&scenario.options);
    describe();

    struct membership *config = draw_membership(draw_size(), NULL);
    for (uint64_t outsiders = below(3) + !scenario.replicas; outsiders; outsiders--)
        add_host(config, NO_ID, false, false);
    scenario.steps = between(60, 300) * (uint64_t)sim.host_count;
    if (one_in(50))
        scenario.steps *= spread(2, 32);
    return config;
}

void scenario_end(void) {
    for (size_t i = 0; i < drawn.count; i++)
        membership_release(drawn.memberships[i]);
}
