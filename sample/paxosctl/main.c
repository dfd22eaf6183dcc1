#include "paxosctl.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const struct command {
    const char *name;
    int (*run)(int argc, char **argv);
    const char *summary;
} commands[] = {
    {"check", check_command, "validate a config file, and say what its quorums survive"},
    {"quorum", quorum_command, "show what the quorums cost, and what given failures stop"},
    {"plan", plan_command, "rank leaders and quorum rules by commit latency"},
    {"submit", submit_command, "append each line of standard input to the log"},
    {"tail", tail_command, "print the log"},
    {"status", status_command, "show who leads, who is up, and whether values can be chosen"},
    {"health", health_command, "succeed if values are chosen, and would be without a member"},
    {"verify", verify_command, "have every acceptor read its store, and compare the logs"},
    {"reconfigure", reconfigure_command, "move a running cluster to other members or quorums"},
    {"transfer", transfer_command, "hand leadership to another proposer"},
    {"trim", trim_command, "let the acceptors drop old values"},
    {"backup", backup_command, "copy an acceptor's log and snapshot to a file"},
    {"restore", restore_command, "start a new cluster from a backup"},
};
enum { COMMAND_COUNT = sizeof commands / sizeof *commands };

int main(int argc, char **argv) {
    static char help[] = "--help";
    if (argc > 1 && strcmp(argv[1], "help") == 0) { /* help [COMMAND] is [COMMAND] --help */
        argv[1] = argc > 2 ? argv[2] : help;
        if (argc > 2)
            argv[2] = help;
    }
    for (int i = 0; argc > 1 && i < COMMAND_COUNT; i++)
        if (strcmp(argv[1], commands[i].name) == 0)
            return cli_finish(commands[i].run(argc - 1, argv + 1));

    char summary[2048] = "Inspect and operate an fpaxos cluster.\n\nCommands:\n";
    size_t length = strlen(summary);
    for (int i = 0; i < COMMAND_COUNT; i++)
        length += (size_t)snprintf(summary + length, sizeof summary - length, "  %-13s%s\n",
                                   commands[i].name, commands[i].summary);
    snprintf(summary + length, sizeof summary - length,
             "\n'paxosctl COMMAND --help' lists a command's arguments.\n"
             "The exit status is 0 on success, 1 on failure and 2 on misuse.");

    const char *name = NULL;
    const struct cli_argument arguments[] = {
        {.name = "COMMAND", .text = &name, .help = "what to do, such as status"},
        {0},
    };
    cli_parse("paxosctl", summary, arguments, argc > 2 ? 2 : argc, argv);
    cli_misuse("unknown command '%s'", name);
}
