#include "unit/sim/scenario.h"

#include "unit/sim/fork.h"
#include "unit/sim/host.h"
#include "unit/sim/load.h"
#include "unit/sim/memory.h"
#include "unit/sim/network.h"
#include "unit/sim/operator.h"
#include "unit/sim/rules.h"
#include "unit/sim/settling.h"
#include "unit/sim/trace.h"
#include "unit/sim/values.h"

#include <inttypes.h>
#include <string.h>

enum { MOST_ACCEPTORS = 20, MOST_PROPOSERS = 3, ROOM_FOR_TARGET = 28, MOST_LARGE_VALUES = 2 };

struct scenario scenario;

static struct drawn {
    struct membership **memberships;
    size_t count, capacity;
    uint16_t last_port;
    int large_values;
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
    static const char *const names[] = {"balanced", "balanced", "random",
                                        "fastest",  "fixed",    "all"};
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
    /* The last values may be on the member that an operator stops, and in a lone leader's cache. */
    if (scenario.ending == operator_run && !scenario.replicas)
        limits->window_slots *= 8;
    else
        limits->cache_bytes = maybe_small(limits->cache_bytes, 32, 2048);
    limits->backlog_bytes = maybe_small(limits->backlog_bytes, 128, 8192);
    limits->batch_bytes = maybe_small(limits->batch_bytes, 8, 256);
    limits->page_bytes = maybe_small(limits->page_bytes, 16, 512);
    limits->in_flight_bytes = maybe_small(limits->in_flight_bytes, 64, 2048);
    /* A leader whose queue or table of sessions always overflows may turn a slow client away for
     * ever, and those runs are timed. */
    if (scenario.ending == load_run || scenario.themes & THEME_SLOWNESS)
        return;
    limits->queue_bytes = maybe_small(limits->queue_bytes, 128, 4096);
    /* Restoring a backup replays the log with the usual table. */
    if (!scenario.refounds)
        limits->sessions = one_in(4) ? 64 : spread(1, 4);
}

/* As the real limits are to the largest value, so that the copies that it takes are real too. */
static void scale_limits(struct node_limits *limits) {
    size_t *const sizes[] = {&limits->window_bytes,  &limits->cache_bytes,
                             &limits->backlog_bytes, &limits->batch_bytes,
                             &limits->page_bytes,    &limits->in_flight_bytes,
                             &limits->queue_bytes,   &limits->checkpoint_bytes};
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++)
        *sizes[i] = (size_t)((uint64_t)*sizes[i] * scenario.large_value / MAX_VALUE_BYTES);
    limits->window_slots = 512;
    limits->checkpoint_slots = spread(1, limits->window_slots / 4);
}

static void draw_preference(struct leader_preference *prefer) {
    prefer->automatic = one_in(2);
    if (prefer->automatic) {
        /* Nearer members gain too little to be worth a move. */
        scenario.latency_us = spread(2 * MS, 30 * MS);
        return;
    }
    uint64_t first = below(4);
    prefer->count = (int)between(1, 3);
    for (int i = 0; i < prefer->count; i++)
        prefer->ids[i] = (uint8_t)((first + 3 * (uint64_t)i) % 4);
}

static void draw_options(struct node_options *options) {
    *options = node_default_options();
    if (scenario.bandwidth)
        scale_limits(&options->limits);
    else
        draw_limits(&options->limits);
    if (scenario.themes & THEME_PLACEMENT)
        draw_preference(&options->prefer);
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
    options.catch_up = !one_in(4);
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
    membership->announce = scenario.themes & THEME_ANNOUNCING ? !sim.now || !one_in(8) : one_in(5);
    if (!membership->announce)
        return;
    membership->registry = set_of_first(membership->acceptor_count);
    if (one_in(3)) {
        membership->registry.low &= random_next(&sim.random);
        set_add(&membership->registry, (int)below((uint64_t)membership->acceptor_count));
    }
}

static struct membership *draw_membership(int acceptors, const struct membership *from) {
    int proposers = (int)between(scenario.themes & THEME_LOSSES ? 2 : 1, MOST_PROPOSERS);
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
    membership->quorums = scenario.needs_every_vote ? rules_all(acceptors) : rules_draw(acceptors);
    draw_registry(membership);
    trace_membership("drawn", membership);
    return membership;
}

static int draw_acceptors(void) {
    static const uint8_t common[] = {1, 2, 2, 3, 3, 3, 3, 3, 3, 3, 4, 4, 4, 4, 5, 5};
    if (scenario.themes & THEME_LOSSES)
        return scenario.needs_every_vote ? 2 + one_in(3) : (int)between(3, 5);
    /* The members' own chatter would fill links that are scaled down. */
    if (scenario.bandwidth)
        return common[below(sizeof common)];
    if (one_in(150))
        return (int)between(10, MOST_ACCEPTORS);
    return one_in(16) ? (int)between(6, 9) : common[below(sizeof common)];
}

struct membership *scenario_draw_target(const struct membership *from) {
    if (sim.host_count + ROOM_FOR_TARGET > MAX_HOSTS)
        return NULL;
    int acceptors = from->acceptor_count + (int)below(3) - 1;
    if (acceptors < 1 || acceptors > MOST_ACCEPTORS || one_in(4))
        acceptors = draw_acceptors();
    return draw_membership(acceptors, from);
}

struct membership *scenario_config_of(const struct membership *membership) {
    struct membership *config = kept(membership_copy(membership));
    config->cluster = config->epoch = config->revision = 0;
    memset(config->incarnations, 0, sizeof config->incarnations);
    return config;
}

void scenario_give_config(struct host *host, struct membership *config) {
    int id = host->options.id;
    host->options.membership = config;
    host->options.proposer =
        id < config->proposer_count && config->proposers[id].port == host->port;
}

size_t scenario_draw_size(void) {
    if (!scenario.large_value || sim.calm || drawn.large_values == MOST_LARGE_VALUES || !one_in(30))
        return spread(SMALLEST_VALUE, scenario.largest_value);
    drawn.large_values++;
    sim.count.large_values++;
    return between(scenario.large_value / 2, scenario.large_value);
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

struct membership *scenario_move_all(const struct membership *from) {
    struct membership *config = scenario_config_of(from);
    for (int i = 0; i < config->acceptor_count + config->proposer_count; i++) {
        struct host *host = network_find(&config->acceptors[i]);
        if (!host->former_port) {
            host->former_port = host->port;
            host->port = ++drawn.last_port;
        }
        config->acceptors[i].port = host->port;
    }
    trace_membership("drawn", config);
    return config;
}

struct host *scenario_add_client(void) {
    struct host *host = add_host(sim.hosts[0]->options.membership, NO_ID, false, false);
    host->options.delivers = host->options.restores = false;
    return host;
}

static void describe(void) {
    const struct node_limits *limits = &scenario.options.limits;
    TRACE(NULL,
          "latency %" PRIu64 " us, sync %" PRIu64 " us; one message in %" PRIu64
          " is lost, in %" PRIu64 " repeated, in %" PRIu64 " late",
          scenario.latency_us, scenario.sync_us, scenario.loss_odds, scenario.repeat_odds,
          scenario.reorder_odds);
    TRACE(NULL, "themes x%x; bandwidth %" PRIu64 " bytes/s, large values of %zu bytes",
          scenario.themes, scenario.bandwidth, scenario.large_value);
    TRACE(NULL,
          "slots: window %" PRIu64 ", checkpoint %" PRIu64 ", pipeline %" PRIu64
          "; sessions %zu; bytes: window %zu, cache %zu, backlog %zu, batch %zu, page %zu, "
          "in flight %zu, queue %zu, retain %" PRIu64,
          limits->window_slots, limits->checkpoint_slots, scenario.options.pipeline_slots,
          limits->sessions, limits->window_bytes, limits->cache_bytes, limits->backlog_bytes,
          limits->batch_bytes, limits->page_bytes, limits->in_flight_bytes, limits->queue_bytes,
          scenario.options.retain_bytes);
}

static unsigned draw_themes(enum focus focus) {
    static const unsigned themes[FOCUSES] = {[FOCUS_RECONFIGURE] = THEME_CHANGES,
                                             [FOCUS_ANNOUNCE] = THEME_ANNOUNCING,
                                             [FOCUS_BOTH] = THEME_CHANGES | THEME_ANNOUNCING,
                                             [FOCUS_REBUILD] = THEME_LOSSES,
                                             [FOCUS_RESTORE] = THEME_FOUNDINGS,
                                             [FOCUS_SLOW] = THEME_SLOWNESS,
                                             [FOCUS_OPERATE] = THEME_OPERATOR,
                                             [FOCUS_PLACE] = THEME_PLACEMENT};
    unsigned extra = one_in(12) ? THEME_LOSSES : 0;
    extra |= one_in(20) ? THEME_FOUNDINGS : 0;
    extra |= one_in(32) ? THEME_SLOWNESS : 0;
    if (focus < FOCUS_SLOW)
        extra |= one_in(30) ? THEME_OPERATOR : one_in(40) ? THEME_PLACEMENT : 0;
    return themes[focus] | extra;
}

/* Links are mostly scaled down with the values, which makes a long copy cheap to simulate. */
static void draw_thin_links(void) {
    bool to_scale = one_in(100);
    scenario.bandwidth = to_scale ? spread(10000000, 1000000000) / 8 : spread(128 << 10, 512 << 10);
    scenario.large_value =
        to_scale ? MAX_VALUE_BYTES : scenario.bandwidth * spread(100 * MS, 3 * SECOND) / SECOND;
}

static void draw_slowness(void) {
    uint64_t kinds = one_in(5) ? between(1, 7) : UINT64_C(1) << below(5) / 2;
    if (kinds & 1)
        scenario.sync_us = spread(100 * MS, 3 * SECOND);
    if (kinds & 2)
        draw_thin_links();
    if (kinds & 4)
        scenario.callback_us = spread(MS, 50 * MS);
}

static void draw_ending(void) {
    if (scenario.themes & THEME_PLACEMENT) {
        scenario.ending = settling_run;
        scenario.heals_everyone = !one_in(4);
    } else if (scenario.themes & THEME_OPERATOR) {
        scenario.ending = one_in(5) ? fork_run : operator_run;
        scenario.heals_everyone = true;
    } else if (scenario.themes & THEME_SLOWNESS || one_in(32)) {
        scenario.ending = load_run;
        scenario.heals_everyone = !one_in(4);
    } else {
        scenario.heals_everyone = one_in(6);
    }
}

struct membership *scenario_begin(enum focus focus) {
    drawn = (struct drawn){0};
    scenario = (struct scenario){.themes = draw_themes(focus)};
    scenario.refounds = scenario.themes & THEME_FOUNDINGS;
    scenario.latency_us = one_in(3) ? spread(MS, 30 * MS) : spread(20, MS);
    if (one_in(24))
        scenario.latency_us = spread(30 * MS, 150 * MS);
    scenario.sync_us = spread(20, 20 * MS);
    scenario.loss_odds = draw_odds(6, 300);
    scenario.repeat_odds = draw_odds(6, 300);
    scenario.reorder_odds = draw_odds(3, 100);
    scenario.congestion_odds = draw_odds(3, 30);
    scenario.late_step_odds = draw_odds(1, 16);
    scenario.largest_value = one_in(4) ? 400 : 16;
    /* There only a lone proposer can be cut off and replaced. */
    scenario.needs_every_vote = scenario.themes & THEME_LOSSES && one_in(2);
    scenario.replicas = scenario.needs_every_vote ? one_in(3) : !one_in(4);
    scenario.snapshots = one_in(2);
    scenario.hesitation_odds = draw_odds(3, 40);
    scenario.fences = one_in(2);
    scenario.drift = one_in(2);
    scenario.reckless = one_in(16);
    if (scenario.themes & THEME_SLOWNESS)
        draw_slowness();
    draw_ending();
    draw_options(&scenario.options);
    describe();

    struct membership *config = draw_membership(draw_acceptors(), NULL);
    for (uint64_t outsiders = below(3) + !scenario.replicas; outsiders; outsiders--)
        add_host(config, NO_ID, false, false);
    scenario.steps = between(50, 250) * (uint64_t)sim.host_count;
    /* Heartbeats use up steps while a slow disk or link takes its time, and each founding starts
     * from nothing. */
    scenario.steps += scenario.steps * (scenario.sync_us + 20 * scenario.latency_us) / SECOND;
    if (scenario.refounds)
        scenario.steps *= 2;
    if (one_in(50))
        scenario.steps *= spread(2, 32);
    return config;
}

void scenario_end(void) {
    for (size_t i = 0; i < drawn.count; i++)
        membership_release(drawn.memberships[i]);
}
