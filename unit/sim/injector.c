#include "unit/sim/injector.h"

#include "unit/sim/application.h"
#include "unit/sim/backups.h"
#include "unit/sim/cluster.h"
#include "unit/sim/faults.h"
#include "unit/sim/host.h"
#include "unit/sim/partitions.h"
#include "unit/sim/requests.h"
#include "unit/sim/scenario.h"
#include "unit/sim/siege.h"
#include "unit/sim/trace.h"

enum { MOST_ACTIONS = 32 };

static struct injector {
    unsigned weights[MOST_ACTIONS], total_weight;
    uint64_t long_gap_odds, longest_fault_us, last_fault_ends;
    bool spares_founding;
    enum moment aim;
    uint64_t aim_countdown;
    uint64_t choosing_ballot;
    bool expects_healing, asked_for_change;
} injector;

void injector_expect_healing(bool expects) {
    injector.expects_healing = expects;
}

bool injector_expects_healing(void) {
    return injector.expects_healing;
}

uint64_t injector_fault_ends(void) {
    uint64_t end =
        sim.now + spread(one_in(2) ? scenario.latency_us : 100 * MS, injector.longest_fault_us);
    if (end > injector.last_fault_ends)
        injector.last_fault_ends = end;
    return end;
}

uint64_t injector_last_fault_ends(void) {
    return injector.last_fault_ends;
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
    schedule(injector_fault_ends(), start, host);
}

/* Aiming */

void injector_note_change(void) {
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
    injector.asked_for_change = true;
    if (one_in(4))
        return;
    injector.aim = steps[below(sizeof steps / sizeof *steps)];
    injector.aim_countdown = spread(1, 4);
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
    if (moment == (enum moment)MESSAGE_PREPARE)
        siege_note_candidate(host);
    if (siege_is_on() || moment != injector.aim || !injector.aim_countdown || sim.calm ||
        --injector.aim_countdown)
        return;
    sim.count.aimed_faults++;
    if (one_in(2)) {
        TRACE(host, "FAULT: crashes at this very moment");
        host->dying = true;
    } else if (one_in(3)) {
        faults_pause(host);
    } else {
        partitions_split(host);
    }
    if (one_in(2))
        take_aim(host);
}

static void read_if_misled(void *subject) {
    struct host *host = subject;
    if (sim.calm || !host->node || host_defers(host, read_if_misled, host))
        return;
    uint64_t leader = node_view(host->node).status.leader;
    if (!leader || leader >= injector.choosing_ballot)
        return;
    sim.count.deposed_reads++;
    host_enter(host);
    application_read(host);
    if (one_in(2))
        application_submit_fenced(host);
    host_leave(host);
}

/* From a new leader's first value on, any read that the old one answers is wrong. */
void injector_note_value_chosen(uint64_t ballot) {
    uint64_t before = injector.choosing_ballot;
    injector.choosing_ballot = ballot;
    if (!before || ballot == before || sim.calm)
        return;
    FOR_EACH_HOST (host)
        if (host->options.id == ballot_proposer(before) || one_in(3))
            schedule(sim.now, read_if_misled, host);
}

/* The dice */

static const struct action {
    void (*act)(struct host *host);
    unsigned weight;
    bool request;
    unsigned themes;
} actions[] = {
    {requests_submit, 60, true, THEME_NONE},
    {application_read, 16, true, THEME_NONE},
    {application_submit_fenced, 10, true, THEME_NONE},
    {application_pause_delivery, 1, true, THEME_NONE},
    {application_pause_snapshot, 1, true, THEME_NONE},
    {requests_trim, 4, true, THEME_NONE},
    {requests_snapshot, 3, true, THEME_NONE},
    {requests_survey, 4, true, THEME_NONE},
    {requests_transfer, 3, true, THEME_NONE},
    {requests_reconfigure, 2, true, THEME_CHANGES},
    {requests_move_member, 1, true, THEME_CHANGES},
    {faults_crash, 8, false, THEME_NONE},
    {faults_crash_many, 1, false, THEME_NONE},
    {faults_pause, 4, false, THEME_NONE},
    {faults_upset_connection, 6, false, THEME_NONE},
    {faults_stale_name, 1, false, THEME_NONE},
    {faults_hang_disk, 3, false, THEME_NONE},
    {faults_fail_disk, 3, false, THEME_NONE},
    {faults_fail_allocation, 1, false, THEME_NONE},
    {faults_lose_disk, 4, false, THEME_LOSSES},
    {faults_lose_many_disks, 1, false, THEME_FOUNDINGS},
    {backups_restore_cluster, 1, false, THEME_FOUNDINGS},
    {backups_restore_again, 2, false, THEME_FOUNDINGS},
    {partitions_split, 6, false, THEME_NONE},
    {partitions_cut_one_link, 2, false, THEME_NONE},
    {partitions_depose, 2, false, THEME_NONE},
    {siege_lay, 1, false, THEME_LOSSES | THEME_ANNOUNCING},
    {take_aim, 10, false, THEME_NONE},
};

enum { ACTIONS = sizeof actions / sizeof *actions };
_Static_assert((int)ACTIONS <= (int)MOST_ACTIONS, "a weight for each action");

static const struct action *draw_action(void) {
    static const struct action first_change = {requests_reconfigure, 0, true, THEME_CHANGES};
    static const struct action under_siege = {siege_request, 0, true, THEME_NONE};
    if (siege_is_on())
        return &under_siege;
    if (scenario.themes & THEME_CHANGES && !injector.asked_for_change &&
        cluster_works(sim.cluster) && one_in(3))
        return &first_change;
    size_t chosen = 0;
    for (uint64_t lot = below(injector.total_weight); lot >= injector.weights[chosen]; chosen++)
        lot -= injector.weights[chosen];
    return &actions[chosen];
}

static struct host *victim(void) {
    struct host *leader = one_in(3) ? hosts_leader() : NULL;
    return leader ? leader : any_host();
}

static void act(void *unused) {
    if (sim.calm)
        return;
    const struct action *action = draw_action();
    struct host *host = action->request ? any_host() : victim();
    if (action->request && host_is_awake(host)) {
        host_enter(host);
        action->act(host);
        host_leave(host);
    } else if (!action->request && (cluster_works(sim.cluster) || !injector.spares_founding)) {
        action->act(host);
    }
    uint64_t round = 2 * scenario.latency_us + scenario.sync_us;
    bool waits =
        siege_is_on() || one_in(injector.long_gap_odds) || (!sim.cluster->origin && one_in(2));
    schedule(sim.now + (waits ? spread(10 * MS, siege_is_on() ? 200 * MS : SECOND)
                              : spread(round / 16, 4 * round)),
             act, unused);
}

/* Each run leaves some kinds of action out and favours others, so that rare mixes come up. */
static unsigned draw_weight(const struct action *action) {
    unsigned weight = action->weight * (unsigned)spread(1, 4);
    if (action->act == siege_lay && action->themes & scenario.themes)
        return (scenario.themes & THEME_LOSSES ? 16 : 6) * weight;
    if (action->themes & scenario.themes)
        return 2 * weight;
    if (action->themes == THEME_FOUNDINGS || (action->act == siege_lay && !one_in(4)))
        return 0;
    bool crowds_out_theme = !action->request && scenario.themes & THEME_LOSSES && one_in(2);
    return action->act == requests_submit || !(one_in(2) || crowds_out_theme) ? weight : 0;
}

void injector_begin(void) {
    injector = (struct injector){.expects_healing = true};
    partitions_begin();
    siege_begin_run();
    injector.long_gap_odds = spread(3, 40);
    injector.longest_fault_us = spread(300 * MS, 4 * SECOND) + 4 * scenario.sync_us;
    injector.spares_founding = !one_in(4);
    for (size_t i = 0; i < ACTIONS; i++) {
        injector.weights[i] = draw_weight(&actions[i]);
        injector.total_weight += injector.weights[i];
    }
    schedule(below(10 * MS), act, NULL);
}
