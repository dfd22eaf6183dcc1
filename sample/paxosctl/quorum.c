#include "quorum.h"

#include "paxosctl.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

static double read_chance(const char *text) {
    char *end;
    double chance = strtod(text, &end);
    bool read = end != text;
    if (*end == '%') {
        chance /= 100;
        end++;
    }
    if (!read || *end || !(chance >= 0 && chance <= 1))
        cli_misuse("--failure takes a chance from 0 to 1, or a percentage, not \"%s\"", text);
    return chance;
}

static int read_id(const char **at) {
    *at += strspn(*at, " ");
    if (!isdigit((unsigned char)**at))
        return -1;
    char *end;
    long id = strtol(*at, &end, 10);
    *at = end + strspn(end, " ");
    return id < FPAXOS_MAX_ACCEPTORS ? (int)id : -1;
}

/* Returns the highest id, or -1 for an empty list. */
static int read_down(const char *text, bool *down) {
    int highest = -1;
    for (const char *at = text; *at; at += *at == ',') {
        int first = read_id(&at), last = first;
        if (*at == '-') {
            at++;
            last = read_id(&at);
        }
        if (first < 0 || last < first || (*at && *at != ','))
            cli_misuse("--down takes acceptor ids, as in 0,3,5-7, not \"%s\"", text);
        for (int id = first; id <= last; id++)
            down[id] = true;
        highest = last > highest ? last : highest;
    }
    return highest;
}

int quorum_command(int argc, char **argv) {
    const char *path = NULL, *down = NULL, *failure = "0.01";
    bool json = false;
    const struct cli_argument arguments[] = {
        {.name = "CONF", .text = &path, .help = "the config file"},
        {"--down", "ID,...", "say what is possible without these acceptors", .text = &down},
        {"--failure", "P", "the chance that an acceptor is down (default 0.01)", .text = &failure},
        {.name = "--json", .flag = &json, .help = "print one JSON object"},
        {0},
    };
    cli_parse("paxosctl quorum", "Show what a config's quorums cost and what they survive.",
              arguments, argc, argv);

    struct report report = {.failure = read_chance(failure), .down_given = down != NULL};
    int highest = down ? read_down(down, report.down.has) : -1;
    bool done = report_open(&report, path) && report_complete(&report);
    fpaxos_quorums_free(report.quorums);
    if (!done)
        return EXIT_FAILURE;
    if (highest >= report.count)
        cli_misuse("--down names acceptor %d, but the ids go from 0 to %d", highest,
                   report.count - 1);
    (json ? print_report_json : print_report_text)(&report);
    return cli_finish(EXIT_SUCCESS);
}
