#include "unit/sim/injector.h"

#include "unit/sim/application.h"
#include "unit/sim/checker.h"
#include "unit/sim/disk.h"
#include "unit/sim/host.h"
#include "unit/sim/memory.h"
#include "unit/sim/needs.h"
#include "unit/sim/network.h"
#include "unit/sim/scenario.h"
#include "unit/sim/trace.h"

#include <utlist.h>

enum { MOST_ACTIONS = 24 };

/* Nothing from `from` reaches `to`; and the reverse too, unless it is one-way. */
struct cut {
    host_set from, to;
    bool one_way;
    struct cut *next;
};

struct move {
    struct host *host;
    struct membership *config;
    uint16_t port;
};

static struct injector {
    unsigned weights[MOST_ACTIONS], total_weight;
    uint64_t long_gap_odds, longest_fault_us;
    bool spares_founding;
    struct cut *cuts;
    enum moment aim;
    uint64_t aim_countdown;
    uint64_t trim_index;
    bool took_a_seat, asked_for_change;
} injector;

uint64_t injector_trim_index(void) {
    return injector.trim_index;
}

bool injector_took_a_seat(void) {
    return injector.took_a_seat;
}

static uint64_t fault_ends(void) {
    return sim.now + spread(one_in(2) ? scenario.latency_us : 100 * MS, injector.longest_fault_us);
}

static void start(void *subject) {
    if (!sim.calm)
        host_start(subject);
}

void injector_welcome(struct host *host) {
    schedule(sim.now + (one_in(8) ? spread(MS, 2 * SECOND) : below(MS)), start, host);
}

void injector_restart_later(struct host *host) {
    sim.count.crashes++;
    schedule(fault_ends(), start, host);
}

static bool is_awake(const struct host *host) {
    return host->node && host->paused_until <= sim.now;
}

static struct host *any_host(void) {
    return sim.hosts[below((uint64_t)sim.host_count)];
}

static struct host *victim(void) {
    if (one_in(3))
        FOR_EACH_HOST (host)
            if (host->node && host->options.proposer && node_view(host->node).leading)
                return host;
    return any_host();
}

/* Requests */

static void submit(struct host *host) {
    for (uint64_t count = spread(1, 8); count && application_submit(host);)
        count--;
    if (one_in(4))
        host->application->follow_ups = spread(1, 8);
}

static void read_state(struct host *host) {
    if (host->options.delivers)
        application_read(host);
}

static void trim(struct host *host) {
    uint64_t last = applications_last_index(), index = one_in(2) ? last : between(0, last);
    TRACE(host, "asks to trim up to index %" PRIu64, index);
    if (index > injector.trim_index)
        injector.trim_index = index;
    node_trim(host->node, index);
}

static void snapshot(struct host *host) {
    if (host->options.saves)
        node_snapshot(host->node);
}

static void survey(struct host *host) {
    node_ping_members(host->node);
}

static void transfer(struct host *host) {
    int proposers = checker_membership(checker_epoch())->proposer_count;
    bool gives_way = host->options.proposer && one_in(2);
    application_transfer(host, gives_way ? -1 : (int)below((uint64_t)proposers));
}

static void aim_at_change(void) {
    static const int steps[] = {MESSAGE_RECONFIGURE,
                                MESSAGE_PROGRESS,
                                MOMENT_PROPOSED_MEMBERSHIP,
                                MOMENT_PROPOSED_MEMBERSHIP,
                                MOMENT_LEARNED_MEMBERSHIP,
                                MOMENT_LEARNED_MEMBERSHIP,
                                MESSAGE_PREPARE,
                                MESSAGE_PROMISE,
                                MESSAGE_ANNOUNCE,
                                MESSAGE_ANNOUNCED};
    injector.aim = steps[below(sizeof steps / sizeof *steps)];
    injector.aim_countdown = spread(1, 4);
}

static void reconfigure(struct host *host) {
    if (host->application->commanding) {
        if (one_in(3))
            application_cancel(host);
        return;
    }
    if (!checker_working_epoch() && !one_in(16))
        return;
    heap_watch.in_core = false;
    const struct membership *target = scenario_draw_target(
        checker_membership(one_in(4) ? below(checker_epoch()) : checker_epoch()));
    heap_watch.in_core = true;
    if (!target)
        return;
    injector.asked_for_change = true;
    if (!one_in(4))
        aim_at_change();
    application_reconfigure(host, target);
}

/* Faults */

static void crash(struct host *host) {
    if (!host->node)
        return;
    TRACE(host, "FAULT: crashes");
    host_crash(host);
    injector_restart_later(host);
}

static void crash_many(struct host *unused) {
    (void)unused;
    uint64_t odds = between(1, 2);
    FOR_EACH_HOST (host)
        if (one_in(odds))
            crash(host);
}

static void pause_host(struct host *host) {
    if (!is_awake(host))
        return;
    host->paused_until = fault_ends();
    TRACE(host, "FAULT: pauses for %" PRIu64 " us", host->paused_until - sim.now);
    sim.count.pauses++;
}

static void apply_cuts(void) {
    FOR_EACH_HOST (host) {
        host->deaf_to = 0;
        for (const struct cut *cut = injector.cuts; cut; cut = cut->next) {
            if (cut->to & host_bit(host))
                host->deaf_to |= cut->from;
            if (!cut->one_way && cut->from & host_bit(host))
                host->deaf_to |= cut->to;
        }
    }
}

static void end_cut(void *subject) {
    struct cut *cut = subject;
    if (sim.calm)
        return;
    TRACE(NULL, "the cut from hosts x%" PRIx64 " to x%" PRIx64 " ends", cut->from, cut->to);
    LL_DELETE(injector.cuts, cut);
    apply_cuts();
}

static void partition(struct host *host) {
    host_set side = host_bit(host) | (one_in(2) ? random_next(&sim.random) : 0);
    host_set others = ~side & (one_in(3) ? random_next(&sim.random) : UINT64_MAX);
    struct cut *cut = NEW(struct cut);
    bool outward = one_in(2);
    *cut = (struct cut){outward ? side : others, outward ? others : side, .next = injector.cuts};
    cut->one_way = one_in(3);
    injector.cuts = cut;
    TRACE(host, "FAULT: a %s cut from hosts x%" PRIx64 " to x%" PRIx64,
          cut->one_way ? "one-way" : "two-way", cut->from, cut->to);
    sim.count.partitions++;
    apply_cuts();
    schedule(fault_ends(), end_cut, cut);
}

static void upset_connection(struct host *host) {
    if (host->node && one_in(3))
        network_stall(host, fault_ends());
    else if (host->node)
        network_break(host);
}

static void hang_disk(struct host *host) {
    if (!host->disk)
        return;
    host->disk->hung_until = fault_ends();
    TRACE(host, "FAULT: its disk hangs for %" PRIu64 " us", host->disk->hung_until - sim.now);
    sim.count.hung_disks++;
}

static void fail_disk(struct host *host) {
    if (!host->disk)
        return;
    if (host->disk->snapshot.id && one_in(4)) {
        TRACE(host, "FAULT: its snapshot is damaged");
        disk_lose_snapshot(host->disk);
        return;
    }
    host->disk->failing_until = fault_ends();
    TRACE(host, "FAULT: its disk fails for %" PRIu64 " us", host->disk->failing_until - sim.now);
    sim.count.failed_disks++;
}

/* Whether the nodes that may take the cluster to be unfounded, with this one, could found it. */
static bool could_found_again(const struct host *emptied) {
    const struct membership *config = checker_membership(0);
    struct acceptor_set blank = set_of(emptied->options.id);
    FOR_EACH_HOST (host)
        if (host->disk && !host->options.join && !host->disk->durable.chosen)
            set_add(&blank, host->options.id);
    return quorum_reached(config->quorums, PHASE_1, blank) &&
           quorum_reached(config->quorums, PHASE_2, blank);
}

static void lose_disk(struct host *host) {
    if (!host->disk || !checker_working_epoch() ||
        !(scenario.reckless || needs_are_met(~host_bit(host))))
        return;
    injector.took_a_seat = true;
    checker_note_loss();
    if (one_in(3)) {
        TRACE(host, "FAULT: its disk is damaged");
        sim.count.damaged_disks++;
        host->disk->rotten = true;
        return;
    }
    crash(host);
    TRACE(host, "FAULT: its disk is wiped");
    sim.count.wiped_disks++;
    disk_wipe(host->disk);
    host->options.join |= could_found_again(host);
}

static void finish_move(void *subject) {
    const struct move *move = subject;
    struct host *host = move->host;
    const struct membership *now = checker_membership(checker_epoch());
    if (sim.calm || !(membership_same_layout(now, move->config) || needs_are_met(~host_bit(host))))
        return;
    crash(host);
    TRACE(host, "moves to :%d", move->port);
    sim.count.moves++;
    injector.took_a_seat = true;
    host->port = move->port;
    host->options.membership = move->config;
    host->options.join = true;
}

/* A member keeps its disk, and gets a new address before or after the cluster is told. */
static void move_member(struct host *asker) {
    struct move *move = NEW(struct move);
    move->host = any_host();
    if (!checker_working_epoch())
        return;
    heap_watch.in_core = false;
    move->config = scenario_draw_move(checker_membership(checker_epoch()), move->host, &move->port);
    heap_watch.in_core = true;
    if (!move->config)
        return;
    application_reconfigure(asker, move->config);
    schedule(fault_ends(), finish_move, move);
}

static void fail_allocation(struct host *unused) {
    (void)unused;
    heap_watch.countdown = spread(1, 100);
}

static void take_aim(struct host *unused) {
    (void)unused;
    static const int favourites[] = {
        MESSAGE_PREPARE,  MESSAGE_PROMISE,   MESSAGE_ACCEPT,
        MESSAGE_ACCEPT,   MESSAGE_VOTE,      MESSAGE_COMMIT,
        MESSAGE_ANNOUNCE, MESSAGE_ANNOUNCED, MOMENT_LEARNED_MEMBERSHIP};
    injector.aim =
        one_in(2) ? (int)below(MOMENTS) : favourites[below(sizeof favourites / sizeof *favourites)];
    injector.aim_countdown = spread(1, 6);
}

void injector_note(struct host *host, enum moment moment) {
    if (moment != injector.aim || !injector.aim_countdown || sim.calm || --injector.aim_countdown)
        return;
    sim.count.aimed_faults++;
    if (one_in(2)) {
        TRACE(host, "FAULT: crashes at this very moment");
        host->dying = true;
    } else if (one_in(3)) {
        pause_host(host);
    } else {
        partition(host);
    }
    if (one_in(2))
        take_aim(host);
}

static const struct action {
    void (*act)(struct host *host);
    unsigned weight;
    bool request;
} actions[] = {
    {submit, 60, true},           {read_state, 16, true},      {trim, 4, true},
    {snapshot, 3, true},          {survey, 1, true},           {transfer, 3, true},
    {reconfigure, 2, true},       {move_member, 1, true},      {crash, 8, false},
    {crash_many, 1, false},       {pause_host, 4, false},      {partition, 8, false},
    {upset_connection, 6, false}, {hang_disk, 3, false},       {fail_disk, 3, false},
    {lose_disk, 3, false},        {fail_allocation, 1, false}, {take_aim, 10, false},
};

enum { ACTIONS = sizeof actions / sizeof *actions };
_Static_assert((int)ACTIONS <= (int)MOST_ACTIONS, "a weight for each action");

static void act(void *unused) {
    if (sim.calm)
        return;
    size_t chosen = 0;
    for (uint64_t lot = below(injector.total_weight); lot >= injector.weights[chosen]; chosen++)
        lot -= injector.weights[chosen];
    static const struct action first_change = {reconfigure, 0, true};
    bool change_is_due = scenario.favours_changes && !injector.asked_for_change &&
                         checker_working_epoch() && one_in(3);
    const struct action *action = change_is_due ? &first_change : &actions[chosen];
    struct host *host = action->request ? any_host() : victim();
    if (action->request && is_awake(host)) {
        host_enter(host);
        action->act(host);
        host_leave(host);
    } else if (!action->request && (checker_working_epoch() || !injector.spares_founding)) {
        action->act(host);
    }
    uint64_t round = 2 * scenario.latency_us + scenario.sync_us;
    bool waits = one_in(injector.long_gap_odds) || (!checker_epoch() && one_in(2));
    schedule(sim.now + (waits ? spread(10 * MS, SECOND) : spread(round / 16, 4 * round)), act,
             unused);
}

/* Each run leaves some kinds of action out and favours others, so that rare mixes come up. */
void injector_begin(void) {
    injector = (struct injector){0};
    injector.long_gap_odds = spread(3, 40);
    injector.longest_fault_us = spread(300 * MS, 4 * SECOND);
    injector.spares_founding = !one_in(4);
    for (size_t i = 0; i < ACTIONS; i++) {
        bool membership = actions[i].act == reconfigure || actions[i].act == move_member;
        unsigned weight = actions[i].weight * (unsigned)spread(1, 4);
        if (membership && scenario.favours_changes)
            weight *= 2;
        else if (actions[i].act != submit && one_in(2))
            weight = 0;
        injector.weights[i] = weight;
        injector.total_weight += weight;
    }
    schedule(below(10 * MS), act, NULL);
}
