#include "quorum.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

enum { LABEL_WIDTH = 24, CELL_WIDTH = 15, MOST_DECIMALS = 7 };

static const struct column {
    enum fpaxos_need need;
    const char *title;
} columns[NEEDS] = {
    {FPAXOS_NEED_Q1, "Q1: elect"},      {FPAXOS_NEED_Q2, "Q2: replicate"},
    {FPAXOS_NEED_REGISTRY, "registry"}, {FPAXOS_NEED_FAILOVER, "failover"},
    {FPAXOS_NEED_MAJORITY, "majority"},
};

struct cell {
    char text[32];
};

static struct cell cell_of(bool exact, int decimals, double number, const char *unit) {
    struct cell cell;
    snprintf(cell.text, sizeof cell.text, "%s%.*f%s", exact ? "" : "~", decimals, number, unit);
    return cell;
}

static struct cell share_cell(const struct figures *of, double share) {
    return cell_of(of->load_exact, of->load_exact ? 1 : 0, 100 * share, "%");
}

static struct cell availability_cell(const struct figures *of) {
    /* Enough decimals for two digits of the risk. */
    double percent = 100 * of->risk, decimals = percent > 0 ? ceil(-log10(percent)) + 1 : 0;
    if (decimals > MOST_DECIMALS + 1)
        return (struct cell){">99.9999999%"};
    return cell_of(of->risk_exact, (int)fmin(fmax(decimals, 1), MOST_DECIMALS), 100 - percent, "%");
}

enum row { SMALLEST, RESILIENCE, MOST_SURVIVED, LOAD, AVAILABILITY, ROWS };

static struct cell table_cell(const struct report *report, const struct figures *of, enum row row) {
    if (row == SMALLEST)
        return cell_of(of->smallest_exact, 0, of->smallest.size, "");
    if (row == RESILIENCE)
        return cell_of(of->blocking_exact, 0, resilience_of(of), "");
    if (row == MOST_SURVIVED)
        return cell_of(of->smallest_exact, 0, report->count - of->smallest.size, "");
    if (row == AVAILABILITY)
        return availability_cell(of);
    double busiest = 0;
    for (int id = 0; id < report->count; id++)
        busiest = fmax(busiest, of->load[id]);
    return of->has_load ? share_cell(of, busiest) : (struct cell){"-"};
}

static void print_table(const struct report *report) {
    static const char *const labels[ROWS] = {"smallest quorum", "failures always survived",
                                             "most failures survived", "busiest acceptor's load",
                                             "availability"};
    bool estimated = false;
    printf("%-*s", LABEL_WIDTH, "");
    for (const struct column *column = columns; column < columns + NEEDS; column++)
        if (report->of[column->need].present)
            printf("%*s", CELL_WIDTH, column->title);
    for (enum row row = SMALLEST; row < ROWS; row++) {
        printf("\n%-*s", LABEL_WIDTH, labels[row]);
        for (const struct column *column = columns; column < columns + NEEDS; column++) {
            if (!report->of[column->need].present)
                continue;
            struct cell cell = table_cell(report, &report->of[column->need], row);
            estimated |= cell.text[0] == '~';
            printf("%*s", CELL_WIDTH, cell.text);
        }
    }
    printf("\n\n%s\n",
           report->announce
               ? "Quorums are announced. Failover needs a majority of the registry, one "
                 "member of the\nannounced Q2 (taken to be a smallest), and a Q2 or a "
                 "Q1 to announce next."
               : "Failover needs a Q1 and a Q2.");
    printf("Majority is plain Paxos. Load is under the random picker.\n"
           "Availability is for acceptors that are each down %g%% of the time, independently.\n",
           100 * report->failure);
    if (estimated)
        printf("~ marks an estimate. A size or a count of failures is from the smallest set "
               "found.\n");
}

static void print_blocking(const struct report *report) {
    printf("\nA smallest set of failures that stops it\n");
    for (const struct column *column = columns; column < columns + NEEDS; column++) {
        const struct figures *of = &report->of[column->need];
        if (!of->present)
            continue;
        printf("  %-*s%s", CELL_WIDTH + 1, column->title, of->blocking_exact ? "" : "~ ");
        print_ids(&of->blocking);
        printf("\n");
    }
}

static bool same_load(const struct report *report, int a, int b) {
    for (int need = FPAXOS_NEED_Q1; need <= FPAXOS_NEED_Q2; need++) {
        const struct figures *of = &report->of[need];
        if (strcmp(share_cell(of, of->load[a]).text, share_cell(of, of->load[b]).text) != 0)
            return false;
    }
    return true;
}

static void print_loads(const struct report *report) {
    const struct figures *q1 = &report->of[FPAXOS_NEED_Q1], *q2 = &report->of[FPAXOS_NEED_Q2];
    printf("\n%-*s%*s%*s\n", LABEL_WIDTH, "Load on each acceptor", CELL_WIDTH, columns[0].title,
           CELL_WIDTH, columns[1].title);
    for (int first = 0, last = 0; first < report->count; first = ++last) {
        while (last + 1 < report->count && same_load(report, first, last + 1))
            last++;
        int used = first == last ? printf("  %d", first) : printf("  %d-%d", first, last);
        printf("%*s%*s\n", LABEL_WIDTH + CELL_WIDTH - used, share_cell(q1, q1->load[first]).text,
               CELL_WIDTH, share_cell(q2, q2->load[first]).text);
    }
}

static void print_grid(const struct report *report) {
    printf("\nA row is a Q1 and a column is a Q2%s\n", report->down.size ? "; x is down" : "");
    for (int id = 0; id < report->count; id++) {
        if (report->down.has[id])
            printf("%4s", "x");
        else
            printf("%4d", id);
        if ((id + 1) % report->grid_columns == 0)
            printf("\n");
    }
}

static void print_verdict(const struct report *report) {
    printf("\nWith ");
    print_ids(&report->down);
    printf("%s down\n", report->down.size ? "" : "none");
    printf("  can replicate: %s%s\n", report->can_replicate ? "yes" : "no",
           report->replicate_depends                     ? ", if all of the announced Q2 is up"
           : report->can_replicate && !report->can_elect ? ", while the leader stays up"
                                                         : "");
    printf("  can elect:     %s%s\n", report->can_elect ? "yes" : "no",
           report->elect_depends ? ", unless all of the announced Q2 is down"
           : report->can_elect && !report->can_fail_over
               ? ", a Q1 is up; but no leader takes over until a Q2 is too"
               : "");
}

void print_report_text(const struct report *report) {
    printf("%d acceptor%s\n\n", report->count, report->count == 1 ? "" : "s");
    print_table(report);
    print_blocking(report);
    print_loads(report);
    if (report->grid_columns)
        print_grid(report);
    if (report->down_given)
        print_verdict(report);
}
