#include "plan.h"

#include "paxosctl.h"
#include "program.h"

#include <ctype.h>
#include <evpaxos/config.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

static bool count_members(struct sites *sites, const struct fpaxos_quorums *quorums) {
    sites->count = fpaxos_quorums_acceptor_count(quorums);
    if (sites->count > MAX_PLANNED)
        return !cli_fail("a plan takes up to %d members, and %s has %d", MAX_PLANNED,
                         program.config_path, sites->count);
    struct evpaxos_config *config = evpaxos_config_read(program.config_path);
    if (!config)
        return false;
    while (sites->proposers < sites->count &&
           evpaxos_proposer_listen_port(config, sites->proposers) >= 0)
        sites->proposers++;
    evpaxos_config_free(config);
    return true;
}

/* `word` is an id, a range of them, or a site's name. */
static bool add_clients(struct sites *sites, const char *word) {
    for (int id = 0; id < sites->count; id++)
        if (*word && !strcasecmp(word, sites->names[id]))
            return ++sites->clients[id];
    char *end;
    long first = strtol(word, &end, 10), last = first;
    if (*end == '-' && isdigit((unsigned char)end[1]))
        last = strtol(end + 1, &end, 10);
    if (!isdigit((unsigned char)*word) || *end || last < first || last >= sites->count)
        return false;
    for (long id = first; id <= last; id++)
        sites->clients[id]++;
    return true;
}

static void read_clients(struct sites *sites, const char *list) {
    for (int id = 0; !list && id < sites->count; id++)
        sites->clients[id] = 1;
    for (const char *at = list; at; at = strchr(at, ',') ? strchr(at, ',') + 1 : NULL) {
        char word[MAX_NAME];
        at += strspn(at, " ");
        snprintf(word, sizeof word, "%.*s", (int)strcspn(at, ","), at);
        if (!add_clients(sites, word))
            cli_misuse("--clients takes ids from 0 to %d, or names from the matrix, not '%s'",
                       sites->count - 1, word);
    }
}

static int explain_no_plan(const struct ranking *ranking) {
    cli_flush();
    return cli_fail("no rule survives %d failure%s: that takes %d replicas", ranking->survive,
                    ranking->survive == 1 ? "" : "s", 2 * ranking->survive + 1);
}

int plan_command(int argc, char **argv) {
    const char *matrix = NULL, *clients = NULL;
    uint64_t survive = 1;
    bool json = false;
    const struct cli_argument arguments[] = {
        CONFIG_ARGUMENT,
        {"--rtt", "FILE", "a CSV matrix of round trips in ms (default: ask the members)",
         .text = &matrix},
        {"--clients", "ID,...", "the members that clients are beside (default all)",
         .text = &clients},
        {"--survive", "N", "failures that the chosen plan must survive (default 1)",
         .number = &survive, .max = MAX_PLANNED},
        {.name = "--json", .flag = &json, .help = "print one JSON object"},
        TOOL_ARGUMENTS,
        {0},
    };
    cli_parse("paxosctl plan", "Rank leaders and quorum rules by commit latency.", arguments, argc,
              argv);

    static struct ranking ranking;
    struct sites *sites = &ranking.sites;
    ranking.survive = (int)survive;
    char error[FPAXOS_ERROR_SIZE];
    struct fpaxos_quorums *quorums = fpaxos_quorums_read(program.config_path, error, sizeof error);
    if (!quorums)
        return cli_fail("%s", error);
    if (!count_members(sites, quorums) ||
        !(matrix ? read_round_trips(sites, matrix) : measure_round_trips(sites))) {
        fpaxos_quorums_free(quorums);
        return EXIT_FAILURE;
    }
    int status = EXIT_FAILURE;
    if (list_rules(&ranking, quorums)) {
        read_clients(sites, clients);
        rank_plans(&ranking);
        (json ? print_ranking_json : print_ranking_text)(&ranking);
        status = ranking.best ? EXIT_SUCCESS : explain_no_plan(&ranking);
    }
    for (int i = 0; i < ranking.rule_count; i++)
        fpaxos_quorums_free(ranking.rules[i].quorums);
    free(ranking.rules);
    free(ranking.plans);
    return status;
}
