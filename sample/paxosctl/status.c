#include "paxosctl.h"
#include "program.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

typedef bool member_test(const struct fpaxos_member *member);

static bool json;

static bool accepts(const struct fpaxos_member *member) {
    return fpaxos_member_role(member) != FPAXOS_PROPOSER;
}

static bool proposes(const struct fpaxos_member *member) {
    return fpaxos_member_role(member) != FPAXOS_ACCEPTOR;
}

static bool is_live_proposer(const struct fpaxos_member *member) {
    return proposes(member) && fpaxos_member_is_up(member);
}

static bool is_down_acceptor(const struct fpaxos_member *member) {
    return accepts(member) && !fpaxos_member_is_up(member);
}

static bool has_diverged(const struct fpaxos_member *member) {
    return strcmp(fpaxos_member_condition(member), "diverged") == 0;
}

static bool is_abstaining(const struct fpaxos_member *member) {
    return accepts(member) && fpaxos_member_is_up(member) && !fpaxos_member_is_voting(member) &&
           !has_diverged(member);
}

static int count(const struct fpaxos_status *status, member_test *test) {
    int total = 0;
    for (size_t i = 0; i < fpaxos_status_member_count(status); i++)
        total += test(fpaxos_status_member(status, i));
    return total;
}

static void print_ids(const struct fpaxos_status *status, member_test *test) {
    const struct fpaxos_member *member;
    for (size_t i = 0, printed = 0; (member = fpaxos_status_member(status, i)); i++)
        if (test(member))
            printf("%s%d", printed++ ? ", " : "", fpaxos_member_id(member));
}

static const char *role_name(const struct fpaxos_member *member) {
    if (!accepts(member))
        return "proposer";
    return proposes(member) ? "replica" : "acceptor";
}

/* Holds until the next call. */
static const char *describe(const struct fpaxos_status *status, enum fpaxos_topic topic) {
    static char text[FPAXOS_ERROR_SIZE];
    fpaxos_status_describe(status, topic, text, sizeof text);
    return text;
}

static const char *boolean(bool value) {
    return value ? "true" : "false";
}

static void print_json_text(const char *key, const char *text) {
    printf(", \"%s\": \"", key);
    for (const unsigned char *at = (const unsigned char *)text; *at; at++)
        if (*at < ' ' || *at > '~' || *at == '"' || *at == '\\')
            printf("\\u%04x", *at);
        else
            putchar(*at);
    putchar('"');
}

static void print_json_members(const struct fpaxos_status *status, bool acceptors) {
    const struct fpaxos_member *member;
    for (size_t i = 0, printed = 0; (member = fpaxos_status_member(status, i)); i++) {
        if (accepts(member) != acceptors)
            continue;
        printf("%s{\"id\": %d, \"up\": %s, \"voting\": %s, \"delivered\": %" PRIu64
               ", \"accept_requests\": %" PRIu64 ", \"lag\": %" PRIu64
               ", \"round_trip_us\": %" PRIu64,
               printed++ ? ", " : "", fpaxos_member_id(member),
               boolean(fpaxos_member_is_up(member)), boolean(fpaxos_member_is_voting(member)),
               fpaxos_member_delivered(member), fpaxos_member_accept_requests(member),
               fpaxos_member_lag(member), fpaxos_member_round_trip_us(member));
        print_json_text("role", role_name(member));
        print_json_text("address", fpaxos_member_address(member));
        print_json_text("condition", fpaxos_member_condition(member));
        putchar('}');
    }
}

static void print_json(const struct fpaxos_status *status) {
    if (fpaxos_status_leader(status) < 0)
        printf("{\"leader\": null");
    else
        printf("{\"leader\": %d", fpaxos_status_leader(status));
    printf(", \"nodes\": [");
    print_json_members(status, true);
    printf("], \"proposers\": [");
    print_json_members(status, false);
    printf("], \"announced\": [");
    print_ids(status, fpaxos_member_is_announced);
    printf("], \"survives_leader\": %s", boolean(fpaxos_status_survives_leader(status)));
    print_json_text("rule", describe(status, FPAXOS_TOPIC_RULE));
    print_json_text("placement", describe(status, FPAXOS_TOPIC_PLACEMENT));
    printf(", \"can_elect\": %s, \"can_replicate\": %s, \"index\": %" PRIu64 ", \"epoch\": %" PRIu64
           "}\n",
           boolean(fpaxos_status_can_elect(status)), boolean(fpaxos_status_can_replicate(status)),
           fpaxos_status_index(status), fpaxos_status_epoch(status));
}

static int widest(const struct fpaxos_status *status,
                  const char *(*text_of)(const struct fpaxos_member *)) {
    size_t width = strlen("ADDRESS");
    for (size_t i = 0; i < fpaxos_status_member_count(status); i++) {
        size_t length = strlen(text_of(fpaxos_status_member(status, i)));
        width = length > width ? length : width;
    }
    return (int)width;
}

static void print_table(const struct fpaxos_status *status) {
    int address_width = widest(status, fpaxos_member_address);
    int state_width = widest(status, fpaxos_member_condition);
    printf("%3s  %-8s  %-*s  %-*s  %11s  %7s  %9s  %8s\n", "ID", "ROLE", address_width, "ADDRESS",
           state_width, "STATE", "DELIVERED", "LAG", "ACCEPTS", "RTT");
    const struct fpaxos_member *member;
    for (size_t i = 0; (member = fpaxos_status_member(status, i)); i++) {
        int id = fpaxos_member_id(member);
        bool leads = proposes(member) && id == fpaxos_status_leader(status);
        printf("%3d  %-8s  %-*s  ", id, leads ? "leader" : role_name(member), address_width,
               fpaxos_member_address(member));
        if (fpaxos_member_is_up(member))
            printf("%-*s  %11" PRIu64 "  %7" PRIu64 "  %9" PRIu64 "  %5.1f ms\n", state_width,
                   fpaxos_member_condition(member), fpaxos_member_delivered(member),
                   fpaxos_member_lag(member), fpaxos_member_accept_requests(member),
                   (double)fpaxos_member_round_trip_us(member) / 1e3);
        else
            puts(fpaxos_member_condition(member));
    }
}

static void explain_shortage(const struct fpaxos_status *status, int phase) {
    int needed = fpaxos_status_quorum_size(status, phase);
    int voting = count(status, fpaxos_member_is_voting), all = count(status, accepts);
    const char *task = phase == 1 ? "An election" : "Replication";
    if (voting >= needed)
        printf("%s needs a Q%d, and the %d acceptors that are up and voting do not make one.\n",
               task, phase, voting);
    else
        printf("%s needs a Q%d of at least %d of the %d acceptors, and %d %s up and voting.\n",
               task, phase, needed, all, voting, voting == 1 ? "is" : "are");
}

static void explain_no_election(const struct fpaxos_status *status) {
    if (count(status, is_live_proposer) == 0)
        puts("No proposer is up.");
    else if (count(status, fpaxos_member_is_announced) > 0)
        puts("An election needs a majority of the registry and a member of each announced Q2.");
    else if (!fpaxos_status_can_elect(status))
        explain_shortage(status, 1);
}

static void warn_of_lone_leader(const struct fpaxos_status *status) {
    int leader = fpaxos_status_leader(status), voting = count(status, fpaxos_member_is_voting);
    const struct fpaxos_member *own = fpaxos_status_member(status, (size_t)leader);
    int others = voting - (own && proposes(own) && fpaxos_member_is_voting(own));
    int q1 = fpaxos_status_quorum_size(status, 1), q2 = fpaxos_status_quorum_size(status, 2);
    puts("WARNING: if the leader stops, no other can be elected.");
    if (!fpaxos_status_can_elect(status) || count(status, fpaxos_member_is_announced) > 0)
        explain_no_election(status);
    else if (count(status, is_live_proposer) <= 1)
        puts("No other proposer is up.");
    else if (others < q1 || others < q2)
        printf("A new leader needs at least %d of the %d acceptors, and %d would be left voting.\n",
               q1 > q2 ? q1 : q2, count(status, accepts), others);
    else
        puts("The others reach no quorum of working disks, or lack the application's state.");
}

static void name_absentees(const struct fpaxos_status *status) {
    if (count(status, is_down_acceptor) > 0) {
        printf("Acceptors down: ");
        print_ids(status, is_down_acceptor);
        puts(".");
    }
    if (count(status, has_diverged) > 0) {
        printf("WARNING: the log has forked, and these members have stopped serving: ");
        print_ids(status, has_diverged);
        puts(".\n'paxosctl verify' finds where the logs differ.");
    }
    if (count(status, is_abstaining) > 0) {
        printf("Acceptors up but not voting: ");
        print_ids(status, is_abstaining);
        puts(".\nOne that is new or lost its store votes once a leader has rebuilt it, and that\n"
             "takes a quorum of the others.");
    }
}

static void print_verdict(const struct fpaxos_status *status) {
    int leader = fpaxos_status_leader(status);
    bool can_elect = fpaxos_status_can_elect(status);
    bool can_replicate = fpaxos_status_can_replicate(status);
    const char *obstacle = describe(status, FPAXOS_TOPIC_OBSTACLE);
    if (leader >= 0 && can_replicate && *obstacle) {
        printf("Nothing can be chosen: %d leads, but %s.\n", leader, obstacle);
    } else if (leader >= 0 && can_replicate) {
        printf("Replicating: %d leads, and the log ends at index %" PRIu64 ".\n", leader,
               fpaxos_status_index(status));
        if (!fpaxos_status_survives_leader(status))
            warn_of_lone_leader(status);
    } else if (leader >= 0) {
        printf("Nothing can be chosen: %d leads, but has no quorum.\n", leader);
        explain_shortage(status, 2);
    } else if (can_elect && can_replicate && count(status, is_live_proposer) > 0) {
        puts("No leader yet. Enough members are up to elect one, if they can reach each other.");
    } else {
        puts(fpaxos_status_epoch(status) > 0
                 ? "Nothing can be chosen: there is no leader."
                 : "Nothing can be chosen: the members that are up belong to no cluster yet.");
        explain_no_election(status);
        if (!can_replicate)
            explain_shortage(status, 2);
    }
    printf("Quorums: %s.\n", describe(status, FPAXOS_TOPIC_RULE));
    if (leader >= 0)
        printf("Why %d leads: %s.\n", leader, describe(status, FPAXOS_TOPIC_PLACEMENT));
    if (count(status, fpaxos_member_is_announced) > 0) {
        printf("Announced Q2: ");
        print_ids(status, fpaxos_member_is_announced);
        puts(".");
    }
    name_absentees(status);
}

static void on_survey(enum fpaxos_result result, const struct fpaxos_status *status, void *arg) {
    if (result != FPAXOS_OK) {
        program_stop(cli_fail("%s", fpaxos_result_text(result)));
        return;
    }
    bool answered = count(status, fpaxos_member_is_up) > 0;
    if (json) {
        print_json(status);
    } else {
        print_table(status);
        putchar('\n');
        if (answered)
            print_verdict(status);
    }
    cli_flush();
    program_stop(answered ? EXIT_SUCCESS
                          : cli_fail("no member of %s answered", program.config_path));
}

int status_command(int argc, char **argv) {
    double timeout = 1;
    const struct cli_argument arguments[] = {
        CONFIG_ARGUMENT,
        {.name = "--json", .flag = &json, .help = "print one line of JSON"},
        {"--timeout", "S", "a member that is silent this long is down (default 1)",
         .seconds = &timeout},
        TOOL_ARGUMENTS,
        {0},
    };
    cli_parse("paxosctl status", "Show who leads, who is up, and whether values can be chosen.",
              arguments, argc, argv);

    program_open_tool(program_options(FPAXOS_CLIENT));
    enum fpaxos_result result = fpaxos_survey(program.node, milliseconds(timeout), on_survey, NULL);
    if (result != FPAXOS_OK)
        on_survey(result, NULL, NULL);
    int status = program_run();
    return program_finish(program.signalled ? EXIT_FAILURE : status);
}
