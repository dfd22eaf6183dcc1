#include "quorum.h"

#include <stdio.h>

static void print_flag(const char *name, bool flag) {
    printf(", \"%s\": %s", name, flag ? "true" : "false");
}

static void print_set(const char *name, const struct acceptors *set) {
    printf(", \"%s\": [", name);
    print_ids(set);
    printf("]");
}

static void print_estimated(const struct figures *of) {
    const char *names[] = {
        of->smallest_exact ? NULL : "min_size",
        of->blocking_exact ? NULL : "resilience",
        of->risk_exact ? NULL : "availability",
        of->load_exact || !of->has_load ? NULL : "load",
    };
    printf(", \"estimated\": [");
    for (size_t i = 0, printed = 0; i < sizeof names / sizeof *names; i++)
        if (names[i])
            printf("%s\"%s\"", printed++ ? ", " : "", names[i]);
    printf("]");
}

static void print_figures(const struct report *report, const char *name, enum fpaxos_need need) {
    const struct figures *of = &report->of[need];
    if (!of->present)
        return;
    printf(", \"%s\": {\"min_size\": %d, \"resilience\": %d, \"most_survived\": %d", name,
           of->smallest.size, resilience_of(of), report->count - of->smallest.size);
    print_set("smallest", &of->smallest);
    print_set("blocking", &of->blocking);
    printf(", \"availability\": %.15g, \"unavailability\": %.6g", 1 - of->risk, of->risk);
    for (int id = 0; of->has_load && id < report->count; id++)
        printf("%s%.6g%s", id ? "," : ", \"load\": [", of->load[id],
               id == report->count - 1 ? "]" : "");
    print_estimated(of);
    printf("}");
}

void print_report_json(const struct report *report) {
    printf("{\"acceptors\": %d, \"failure\": %.15g", report->count, report->failure);
    print_flag("announce", report->announce);
    print_figures(report, "q1", FPAXOS_NEED_Q1);
    print_figures(report, "q2", FPAXOS_NEED_Q2);
    print_figures(report, "registry", FPAXOS_NEED_REGISTRY);
    print_figures(report, "failover", FPAXOS_NEED_FAILOVER);
    print_figures(report, "majority", FPAXOS_NEED_MAJORITY);
    print_set("down", &report->down);
    print_flag("can_elect", report->can_elect);
    print_flag("can_replicate", report->can_replicate);
    print_flag("can_fail_over", report->can_fail_over);
    print_flag("depends_on_announced", report->elect_depends || report->replicate_depends);
    printf("}\n");
}
