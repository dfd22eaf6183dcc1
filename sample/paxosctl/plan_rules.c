/* The rules that a plan may use. The library reads each as it would a config, and judges it. */
#include "plan.h"
#include "program.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <sys/mman.h>
#include <unistd.h>

enum { RULES_PER_MEMBER = 4 }; /* more than there can be */

static bool are_near(const struct sites *sites, int one, int other) {
    return sites->round_trip_us[one][other] <= ZONE_US ||
           (*sites->names[one] && !strcasecmp(sites->names[one], sites->names[other]));
}

static void find_zones(struct sites *sites) {
    bool placed[MAX_PLANNED] = {false};
    for (int first = 0; first < sites->count; first++) {
        if (placed[first])
            continue;
        int members[MAX_PLANNED] = {first}, size = 1;
        placed[first] = true;
        for (int next = 0; next < size; next++) {
            sites->zone[members[next]] = sites->zones;
            for (int id = 0; id < sites->count; id++)
                if (!placed[id] && are_near(sites, members[next], id))
                    placed[members[size++] = id] = true;
        }
        sites->zones++;
    }
}

static struct fpaxos_quorums *read_rule(const struct rule *rule, int members) {
    int file = memfd_create("plan", MFD_CLOEXEC);
    bool written = file >= 0;
    for (int id = 0; written && id < members; id++)
        written = dprintf(file, "replica %d 127.0.0.1 %d\n", id, 8800 + id) > 0;
    if (written && rule->kind == RULE_MAJORITIES)
        written = dprintf(file, "quorum-1 %s\n", rule->q2) > 0;
    written = written && dprintf(file, "quorum-2 %s\nquorum-announce %s\n", rule->q2,
                                 rule->announce ? "yes" : "no") > 0;
    char path[32], error[FPAXOS_ERROR_SIZE];
    snprintf(error, sizeof error, "%s", strerror(errno));
    snprintf(path, sizeof path, "/proc/self/fd/%d", file);
    struct fpaxos_quorums *quorums =
        written ? fpaxos_quorums_read(path, error, sizeof error) : NULL;
    if (!quorums)
        cli_say("cannot try the rule '%s': %s", rule->title, error);
    if (file >= 0)
        close(file);
    return quorums;
}

static int size_of(bool (*find)(const struct fpaxos_quorums *, enum fpaxos_need, bool *, bool *),
                   const struct rule *rule, enum fpaxos_need need) {
    bool set[FPAXOS_MAX_ACCEPTORS] = {false}, exact;
    if (!find(rule->quorums, need, set, &exact))
        or_exit(NULL);
    int size = 0;
    for (int id = 0; id < FPAXOS_MAX_ACCEPTORS; id++)
        size += set[id];
    return size;
}

/* A Q1 outside the zone shows that no Q2, announced or not, lies wholly inside it. */
static bool survives_zone(const struct rule *rule, const struct sites *sites, int zone) {
    bool up[FPAXOS_MAX_ACCEPTORS] = {false};
    for (int id = 0; id < sites->count; id++)
        up[id] = sites->zone[id] != zone;
    return memchr(up, true, (size_t)sites->proposers) &&
           fpaxos_quorums_is_met(rule->quorums, FPAXOS_NEED_Q1, up) &&
           fpaxos_quorums_is_met(rule->quorums,
                                 rule->announce ? FPAXOS_NEED_REGISTRY : FPAXOS_NEED_Q2, up);
}

static void judge(struct rule *rule, const struct sites *sites) {
    int blocking = size_of(fpaxos_quorums_blocking, rule, FPAXOS_NEED_FAILOVER);
    rule->failures = (blocking < sites->proposers ? blocking : sites->proposers) - 1;
    int copies = size_of(fpaxos_quorums_smallest, rule, FPAXOS_NEED_Q2);
    /* While no Q2 is alive, a leader that announces uses a Q1 in its place. */
    int fewest = rule->announce ? size_of(fpaxos_quorums_smallest, rule, FPAXOS_NEED_Q1) : copies;
    rule->lost_disks = (fewest < copies ? fewest : copies) - 1;
    rule->survives_zone = true;
    for (int zone = 0; zone < sites->zones; zone++)
        rule->survives_zone &= survives_zone(rule, sites, zone);
}

/* Adds it as it is, and with announcements, which could add nothing to majorities. */
static bool add_rule(struct ranking *ranking, const struct rule *plain) {
    for (int announce = 0; announce <= (plain->kind != RULE_MAJORITIES); announce++) {
        struct rule *rule = &ranking->rules[ranking->rule_count++];
        *rule = *plain;
        rule->announce = announce;
        rule->quorums = read_rule(rule, ranking->sites.count);
        if (!rule->quorums)
            return false;
    }
    return true;
}

/* A Q2 beyond a majority is no faster than one, and survives no more failures. */
static bool add_sizes(struct ranking *ranking) {
    int majority = ranking->sites.count / 2 + 1;
    for (int size = majority; size > 0; size--) {
        struct rule rule = {size == majority ? RULE_MAJORITIES : RULE_SIZE, "majorities"};
        if (size < majority)
            snprintf(rule.title, sizeof rule.title, "Q2 = %d", size);
        snprintf(rule.q2, sizeof rule.q2, "%d", size);
        if (!add_rule(ranking, &rule))
            return false;
    }
    return true;
}

/* A majority, or else one member, of each of `wanted` zones. */
static void write_zone_rule(struct rule *rule, const struct sites *sites, int wanted, bool most) {
    FILE *text = or_exit(fmemopen(rule->q2, sizeof rule->q2, "w"));
    fprintf(text, "atleast(%d", wanted);
    for (int zone = 0; zone < sites->zones; zone++) {
        int size = 0;
        for (int id = 0; id < sites->count; id++)
            size += sites->zone[id] == zone;
        if (size > 1)
            fprintf(text, ", atleast(%d", most ? size / 2 + 1 : 1);
        for (int id = 0, written = 0; id < sites->count; id++)
            if (sites->zone[id] == zone)
                fprintf(text, written++ ? ",%d" : ", %d", id);
        fputs(size > 1 ? ")" : "", text);
    }
    fputs(")", text);
    fclose(text);
}

static bool add_zone_rules(struct ranking *ranking) {
    const struct sites *sites = &ranking->sites;
    if (sites->zones == 1 || sites->zones == sites->count)
        return true;
    for (int wanted = 1; wanted <= sites->zones / 2 + 1; wanted++) {
        /* One member of one zone would be a Q2 of 1. */
        for (int most = wanted == 1; most <= 1; most++) {
            struct rule rule = {RULE_ZONES};
            snprintf(rule.title, sizeof rule.title, "%s of %d zone%s", most ? "most" : "one each",
                     wanted, wanted == 1 ? "" : "s");
            write_zone_rule(&rule, sites, wanted, most);
            if (!add_rule(ranking, &rule))
                return false;
        }
    }
    return true;
}

bool list_rules(struct ranking *ranking, struct fpaxos_quorums *configured) {
    find_zones(&ranking->sites);
    ranking->rules =
        or_exit(calloc(RULES_PER_MEMBER * ((size_t)ranking->sites.count + 1), sizeof(struct rule)));
    ranking->rules[ranking->rule_count++] =
        (struct rule){RULE_CONFIGURED, "as configured", .quorums = configured,
                      .announce = fpaxos_quorums_has_need(configured, FPAXOS_NEED_REGISTRY)};
    if (!add_sizes(ranking) || !add_zone_rules(ranking))
        return false;
    for (int i = 0; i < ranking->rule_count; i++)
        judge(&ranking->rules[i], &ranking->sites);
    return true;
}
