#include "escape.h"
#include "plan.h"

#include <stdio.h>
#include <string.h>

enum { SMALL_GAIN_US = 1000, RULE_COLUMNS = 32 };

/* Every config line of a plan, for people and for JSON. None holds a quote or a backslash. */
static void print_config(const struct plan *plan, const char *before, const char *after,
                         const char *between) {
    const struct rule *rule = plan->rule;
    if (rule->kind == RULE_MAJORITIES)
        printf("%squorum-1 %s%s%s", before, rule->q2, after, between);
    if (rule->kind != RULE_CONFIGURED)
        printf("%squorum-2 %s%s%s", before, rule->q2, after, between);
    if (rule->kind != RULE_CONFIGURED && rule->announce)
        printf("%squorum-announce yes%s%s", before, after, between);
    printf("%squorum-picker fastest%s%s", before, after, between);
    printf("%sleader-prefer %d", before, plan->first.leader);
    if (plan->next.leader != NOBODY)
        printf(" %d", plan->next.leader);
    printf("%s", after);
}

static void print_set(const struct sites *sites, const bool *set) {
    const char *separator = "";
    for (int id = 0; id < sites->count; id++) {
        if (set[id]) {
            printf("%s%d", separator, id);
            separator = ",";
        }
    }
}

/* Text for people */

static bool has_zones(const struct sites *sites) {
    return sites->zones > 1 && sites->zones < sites->count;
}

static const char *plural(int count) {
    return count == 1 ? "" : "s";
}

static void print_member(const struct sites *sites, int id) {
    char name[ESCAPE_GROWTH * MAX_NAME];
    int length = (int)escape(name, sites->names[id], strlen(sites->names[id]));
    printf(length ? "%d (%.*s)" : "%d", id, length, name);
}

static void print_row(const struct ranking *ranking, const struct plan *plan) {
    const struct rule *rule = plan->rule;
    int width = printf("%c %s%s", plan == ranking->best ? '*' : ' ', rule->title,
                       rule->announce ? ", announced" : "");
    printf("%*s %6d %8.1f", width < RULE_COLUMNS ? RULE_COLUMNS - width : 0, "", plan->first.leader,
           plan->first.mean_us / 1e3);
    if (plan->next.leader == NOBODY)
        printf(" %5s %8s %9s", "-", "-", "-");
    else
        printf(" %5d %8.1f %9.1f", plan->next.leader, plan->next.mean_us / 1e3,
               (double)plan->election_us / 1e3);
    printf(" %9d %6d", rule->failures, rule->lost_disks);
    puts(!has_zones(&ranking->sites) ? "" : rule->survives_zone ? "   yes" : "    no");
}

static void print_rules(const struct ranking *ranking) {
    printf("%*s%s\n", RULE_COLUMNS + 19, "", "without that leader      survives");
    printf("%-*s leader   commit  next   commit  election  failures  disks%s\n", RULE_COLUMNS,
           "  rule", has_zones(&ranking->sites) ? "  zone" : "");
    for (const struct plan *plan = ranking->plans; plan < ranking->plans + ranking->plan_count;
         plan++) {
        const struct plan *fastest = ranking->plans;
        while (fastest->rule != plan->rule)
            fastest++;
        if (fastest == plan)
            print_row(ranking, plan);
    }
}

static void print_leaders(const struct ranking *ranking) {
    const struct sites *sites = &ranking->sites;
    printf("\nEach leader under that rule:\n    commit  leader\n");
    for (const struct plan *plan = ranking->plans; plan < ranking->plans + ranking->plan_count;
         plan++) {
        if (plan->rule != ranking->best->rule)
            continue;
        printf("  %8.1f  ", plan->first.mean_us / 1e3);
        print_member(sites, plan->first.leader);
        printf(", asking ");
        print_set(sites, plan->first.q2);
        printf("\n");
    }
}

static void print_advice(const struct ranking *ranking, const struct plan *plan) {
    const struct rule *rule = plan->rule;
    printf("%s%s%s, led by ", rule->kind == RULE_MAJORITIES ? "plain " : "", rule->title,
           rule->announce ? ", announced" : "");
    print_member(&ranking->sites, plan->first.leader);
    printf(": %.1f ms", plan->first.mean_us / 1e3);
    if (rule->kind != RULE_MAJORITIES)
        printf(", against %.1f for majorities", ranking->majorities->first.mean_us / 1e3);
    printf(rule->kind == RULE_CONFIGURED
               ? ".\nKeep the config's rule, and set:\n\n"
               : ".\nIn place of the config's quorum and group lines:\n\n");
    print_config(plan, "    ", "\n", "");
}

static void print_best(const struct ranking *ranking) {
    const struct plan *best = ranking->best, *majorities = ranking->majorities;
    printf("\nThe best that survives %d failure%s:\n", ranking->survive, plural(ranking->survive));
    print_advice(ranking, best);
    if (best->rule->failures < majorities->rule->failures &&
        majorities->first.mean_us - best->first.mean_us < SMALL_GAIN_US)
        printf("It gains under 1 ms, and majorities survive more.\n");
    print_leaders(ranking);
    if (!has_zones(&ranking->sites) || best->rule->survives_zone)
        return;
    printf("\nThat plan would not survive the loss of some zone. %s\n",
           ranking->best_for_zones ? "The best that would:" : "Nor would any other.");
    if (ranking->best_for_zones)
        print_advice(ranking, ranking->best_for_zones);
}

void print_ranking_text(const struct ranking *ranking) {
    const struct sites *sites = &ranking->sites;
    printf("Mean latency in ms for clients at ");
    for (int id = 0, printed = 0; id < sites->count; id++) {
        if (!sites->clients[id])
            continue;
        printf("%s", printed++ ? ", " : "");
        print_member(sites, id);
        if (sites->clients[id] > 1)
            printf(" x%d", sites->clients[id]);
    }
    printf(".\n");
    for (int zone = 0; has_zones(sites) && zone < sites->zones; zone++) {
        bool members[MAX_PLANNED];
        for (int id = 0; id < sites->count; id++)
            members[id] = sites->zone[id] == zone;
        printf(zone ? "; " : "Zones: ");
        print_set(sites, members);
        printf("%s", zone + 1 == sites->zones ? ".\n" : "");
    }
    printf("\n");
    print_rules(ranking);
    if (ranking->best)
        print_best(ranking);
}

/* JSON */

static const char *truth(bool flag) {
    return flag ? "true" : "false";
}

static void print_json_name(const char *name) {
    char text[ESCAPE_GROWTH * MAX_NAME];
    size_t length = escape(text, name, strlen(name));
    putchar('"');
    for (size_t i = 0; i < length; i++)
        printf(strchr("\"\\\t", text[i]) ? "\\u%04x" : "%c", text[i]);
    putchar('"');
}

static void print_json_placement(const struct sites *sites, const struct placement *placement) {
    printf("\"leader\": %d, \"asks\": [", placement->leader);
    print_set(sites, placement->q2);
    printf("], \"commit_ms\": %.4f, \"commit_ms_from\": [", placement->mean_us / 1e3);
    for (int id = 0; id < sites->count; id++)
        printf("%s%.4f", id ? "," : "", placement->client_us[id] / 1e3);
    printf("]");
}

static void print_json_plan(const struct sites *sites, const struct plan *plan) {
    if (!plan) {
        printf("null");
        return;
    }
    const struct rule *rule = plan->rule;
    printf("{\"rule\": \"%s\", \"majorities\": %s, \"announce\": %s, ", rule->title,
           truth(rule->kind == RULE_MAJORITIES), truth(rule->announce));
    print_json_placement(sites, &plan->first);
    printf(", \"after_leader_loss\": %s", plan->next.leader == NOBODY ? "null" : "{");
    if (plan->next.leader != NOBODY) {
        print_json_placement(sites, &plan->next);
        printf(", \"election_ms\": %.4f}", (double)plan->election_us / 1e3);
    }
    printf(", \"failures\": %d, \"lost_disks\": %d, \"survives_zone\": %s, \"config\": [",
           rule->failures, rule->lost_disks, truth(rule->survives_zone));
    print_config(plan, "\"", "\"", ", ");
    printf("]}");
}

void print_ranking_json(const struct ranking *ranking) {
    const struct sites *sites = &ranking->sites;
    printf("{\"survive\": %d, \"members\": [", ranking->survive);
    for (int id = 0; id < sites->count; id++) {
        printf("%s{\"id\": %d, \"name\": ", id ? ", " : "", id);
        print_json_name(sites->names[id]);
        printf(", \"zone\": %d, \"clients\": %d, \"round_trips_ms\": [", sites->zone[id],
               sites->clients[id]);
        for (int other = 0; other < sites->count; other++)
            printf("%s%.3f", other ? "," : "", (double)sites->round_trip_us[id][other] / 1e3);
        printf("]}");
    }
    printf("], \"best\": ");
    print_json_plan(sites, ranking->best);
    printf(", \"majorities\": ");
    print_json_plan(sites, ranking->majorities);
    printf(", \"plans\": [");
    for (int i = 0; i < ranking->plan_count; i++) {
        printf("%s", i ? ", " : "");
        print_json_plan(sites, &ranking->plans[i]);
    }
    printf("]}\n");
}
