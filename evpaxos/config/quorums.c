/* Makes the quorum system once the acceptors are known, and finds the line to blame if it fails. */
#include "evpaxos/config/reader.h"

#include <stdio.h>
#include <string.h>

static int later(int line, int other) {
    return line > other ? line : other;
}

static bool check_one_kind(struct reader *reader) {
    const int *lines = reader->lines;
    for (enum key shape = KEY_QUORUM_GRID; shape <= KEY_QUORUM_WALL; shape++)
        for (enum key other = KEY_QUORUM_1; other < shape; other++)
            if (lines[shape] && lines[other])
                return FAIL_AT(reader, later(lines[shape], lines[other]),
                               "%s on line %d sets both quorums, and so conflicts with %s on line "
                               "%d; remove one of them",
                               key_name(shape), lines[shape], key_name(other), lines[other]);
    return true;
}

/* The error starts with the key of the rule at fault, unless it is the pair. */
static void blame_rules(struct reader *reader, const char *const rules[2]) {
    bool from_defaults = false;
    for (enum phase phase = PHASE_1; phase <= PHASE_2; phase++) {
        const char *other_key = key_name(phase == PHASE_1 ? KEY_QUORUM_2 : KEY_QUORUM_1);
        const char *text = reader->error->text;
        size_t size = strlen(other_key);
        if (!rules[phase] || (!strncmp(text, other_key, size) && text[size] == ':'))
            continue;
        reader->line = later(reader->line, reader->lines[KEY_QUORUM_1 + phase]);
        from_defaults |= !reader->rules[phase];
    }
    if (from_defaults)
        error_wrap(reader->error, "with the quorum sizes in paxos_config");
}

static struct quorum_system *parse_rules(struct reader *reader, int acceptors) {
    const int defaults[] = {paxos_config.quorum_1, paxos_config.quorum_2};
    const char *rules[] = {reader->rules[PHASE_1], reader->rules[PHASE_2]};
    char sizes[2][16];
    for (enum phase phase = PHASE_1; phase <= PHASE_2; phase++) {
        if (!rules[phase] && defaults[phase]) {
            snprintf(sizes[phase], sizeof sizes[phase], "%d", defaults[phase]);
            rules[phase] = sizes[phase];
        }
    }
    struct quorum_system *system =
        quorum_system_parse(acceptors, rules[PHASE_1], rules[PHASE_2], reader->error);
    if (!system)
        blame_rules(reader, rules);
    return system;
}

static struct quorum_system *make_system(struct reader *reader, int acceptors) {
    reader->line = later(reader->lines[KEY_QUORUM_GRID], reader->lines[KEY_QUORUM_WALL]);
    if (reader->lines[KEY_QUORUM_GRID])
        return quorum_system_grid(acceptors, reader->grid[0], reader->grid[1], reader->error);
    if (reader->lines[KEY_QUORUM_WALL])
        return quorum_system_wall(acceptors, reader->wall, reader->wall_rows, reader->error);
    return parse_rules(reader, acceptors);
}

static bool check_groups(struct reader *reader, int acceptors) {
    for (enum phase phase = PHASE_1; phase <= PHASE_2; phase++) {
        int *group = &reader->config->group[phase];
        int line = reader->lines[KEY_GROUP_1 + phase];
        if (*group > acceptors && line)
            return FAIL_AT(reader, line,
                           "group-%d: size %d is out of range; write a whole number from 1 to %d, "
                           "the number of acceptors",
                           (int)phase + 1, *group, acceptors);
        /* One default serves clusters of any size. */
        if (*group > acceptors)
            *group = acceptors;
    }
    return true;
}

static bool set_registry(struct reader *reader, struct membership *membership) {
    int line = reader->lines[KEY_QUORUM_REGISTRY];
    if (line && !reader->announce)
        return FAIL_AT(reader, line,
                       "quorum-registry has no use without announcements; add 'quorum-announce "
                       "yes', or remove this line");
    int stranger = set_next(reader->registry, membership->acceptor_count);
    if (stranger >= 0)
        return FAIL_AT(reader, line,
                       "quorum-registry: there is no acceptor %d; use ids from 0 to %d", stranger,
                       membership->acceptor_count - 1);
    membership->announce = reader->announce;
    if (reader->announce)
        membership->registry = line ? reader->registry : set_of_first(membership->acceptor_count);
    return true;
}

bool reader_finish_quorums(struct reader *reader) {
    struct membership *membership = reader->config->membership;
    if (!check_one_kind(reader))
        return false;
    membership->quorums = make_system(reader, membership->acceptor_count);
    return membership->quorums && check_groups(reader, membership->acceptor_count) &&
           set_registry(reader, membership);
}
