#include "paxosctl.h"
#include "quorum.h"

#include <stdio.h>
#include <stdlib.h>

static void print_any(int count, bool exact, const char *noun) {
    if (count)
        printf("any %s%d %s%s", exact ? "" : "(estimated) ", count, noun, count == 1 ? "" : "s");
    else
        printf("no %s for certain", noun);
}

static void describe(const struct report *report, const char *subject, enum fpaxos_need need) {
    const struct figures *of = &report->of[need];
    int most = report->count - of->smallest.size;
    printf("%s needs %s%s%d of them, and survives ", subject,
           most > resilience_of(of) ? "at least " : "", of->smallest_exact ? "" : "(estimated) ",
           of->smallest.size);
    if (most)
        print_any(resilience_of(of), of->blocking_exact, "failure");
    else
        printf("no failure");
    if (most > resilience_of(of))
        printf(" (%d at best)", most);
    printf(".\n");
}

static void describe_disks(const struct report *report) {
    const struct figures *q1 = &report->of[FPAXOS_NEED_Q1], *q2 = &report->of[FPAXOS_NEED_Q2];
    int copies = q2->smallest.size;
    if (copies > 1) {
        printf("A chosen value is on %d or more acceptors, so a copy outlives ", copies);
        print_any(copies - 1, q2->smallest_exact, "lost disk");
        printf(".\n");
    } else {
        printf("A chosen value may be on one acceptor alone, so one lost disk can lose it.\n");
    }
    if (report->announce && q1->smallest.size < copies)
        printf("While no Q2 is up, a leader falls back to a Q1, which may be only %d.\n",
               q1->smallest.size);
    if (report->count > 1)
        printf(copies == report->count
                   ? "A lost disk is rebuilt from the others once all are up.\n"
                   : "A lost disk is rebuilt while a leader has a Q2 without it.\n");
}

void print_survival(const struct report *report) {
    describe(report, "Replication (Q2)", FPAXOS_NEED_Q2);
    if (report->announce) {
        describe(report, "The registry of announced quorums", FPAXOS_NEED_REGISTRY);
        printf("An election needs the registry and one member of the announced Q2, not a Q1.\n");
    } else {
        describe(report, "An election (Q1)", FPAXOS_NEED_Q1);
    }
    describe(report, report->announce ? "Failover" : "Failover (both)", FPAXOS_NEED_FAILOVER);
    describe_disks(report);
}

int check_command(int argc, char **argv) {
    const char *path = NULL;
    const struct cli_argument arguments[] = {
        {.name = "CONF", .text = &path, .help = "the config file"},
        {0},
    };
    cli_parse("paxosctl check", "Check a config file, and say what its quorums survive.", arguments,
              argc, argv);

    struct report report = {0};
    bool valid = report_open(&report, path);
    if (valid) {
        printf("The config is valid, with %d acceptor%s.\n", report.count,
               report.count == 1 ? "" : "s");
        print_survival(&report);
        cli_flush();
        const char *warning;
        for (size_t i = 0; (warning = fpaxos_quorums_warning(report.quorums, i)); i++)
            cli_say("warning: %s", warning);
    }
    fpaxos_quorums_free(report.quorums);
    return cli_finish(valid ? EXIT_SUCCESS : EXIT_FAILURE);
}
