/* The replica, acceptor and proposer lines, and the membership that they make. */
#include "evpaxos/config/reader.h"
#include "evpaxos/config/text.h"
#include "evpaxos/config/values.h"

#include <string.h>

_Static_assert((int)MAX_PROPOSERS == (int)MAX_ACCEPTORS, "both roles share one range of ids");

static const char *role_name(enum role role) {
    return key_name(role == ROLE_ACCEPTOR ? KEY_ACCEPTOR : KEY_PROPOSER);
}

static bool plays(enum key key, enum role role) {
    return key != (role == ROLE_ACCEPTOR ? KEY_PROPOSER : KEY_ACCEPTOR);
}

static const char *without_alias(const char *host) {
    return strcmp(host, "localhost") != 0 ? host : "127.0.0.1";
}

/* The first line with this address, other than for id `except`. */
static const struct member_line *find_address(const struct reader *reader, const char *host,
                                              int port, int except) {
    for (enum role role = ROLE_ACCEPTOR; role <= ROLE_PROPOSER; role++) {
        for (int id = 0; id < MAX_ACCEPTORS; id++) {
            const struct member_line *member = &reader->members[role][id];
            if (id != except && member->address.port == port &&
                !strcmp(without_alias(member->address.host), without_alias(host)))
                return member;
        }
    }
    return NULL;
}

static bool parse_member(char *value, int *id, struct address *address, struct error *error) {
    struct shown whole = text_shown(value);
    const char *id_text = text_next_word(&value);
    const char *host = text_next_word(&value);
    const char *port_text = text_next_word(&value);
    if (!port_text)
        return error_set(error,
                         "'%s' lacks an id, a host or a port; write ID HOST PORT with "
                         "spaces between, as in 0 127.0.0.1 8800",
                         whole.text);
    if (*value)
        return error_set(error, "'%s' follows the port; remove it, or start a comment with '#'",
                         SHOWN(value));
    int port = 0;
    if (!parse_number(id_text, "id", 0, MAX_ACCEPTORS - 1, id, error) ||
        !parse_host(host, address->host, error) ||
        !parse_number(port_text, "port", 1, UINT16_MAX, &port, error))
        return false;
    address->port = (uint16_t)port;
    return true;
}

bool reader_take_member(struct reader *reader, enum key key, char *value) {
    struct member_line member = {.line = reader->line, .key = key};
    int id = 0;
    if (!parse_member(value, &id, &member.address, reader->error))
        return false;
    for (enum role role = ROLE_ACCEPTOR; role <= ROLE_PROPOSER; role++) {
        struct member_line *seat = &reader->members[role][id];
        if (!plays(key, role))
            continue;
        if (seat->line)
            return error_set(reader->error,
                             "id %d is repeated: the %s on line %d has it%s; give each its own id",
                             id, key_name(seat->key), seat->line,
                             seat->key == key ? ""
                                              : ", and a replica is an acceptor and a proposer");
        *seat = member;
    }
    /* An acceptor and a proposer with one id and one address are a replica written out. */
    const struct member_line *other =
        find_address(reader, member.address.host, member.address.port, id);
    if (other)
        return error_set(reader->error,
                         "address %s port %d is already used by the %s on line %d; give each its "
                         "own host or port",
                         member.address.host, member.address.port, key_name(other->key),
                         other->line);
    return true;
}

static bool count_members(struct reader *reader, enum role role, int *count) {
    const struct member_line *members = reader->members[role];
    for (*count = 0; *count < MAX_ACCEPTORS && members[*count].line;)
        ++*count;
    for (int id = *count; id < MAX_ACCEPTORS; id++)
        if (members[id].line)
            return FAIL_AT(reader, members[id].line,
                           "there is a %s line with id %d, but %s id %d is missing; number them "
                           "from 0 without gaps",
                           key_name(members[id].key), id, role_name(role), *count);
    return true;
}

static bool check_metrics_port(struct reader *reader, const struct address *address, int id) {
    int line = reader->lines[KEY_METRICS_PORT];
    int port = reader->config->metrics_port + id;
    if (!line)
        return true;
    if (port > UINT16_MAX)
        return FAIL_AT(reader, line,
                       "metrics-port: node %d would serve on port %d, which is out of range; "
                       "choose a lower port",
                       id, port);
    const struct member_line *other = find_address(reader, address->host, port, -1);
    if (other)
        return FAIL_AT(reader, line,
                       "metrics-port: node %d would serve on port %d, which the %s on line %d "
                       "uses; choose another port",
                       id, port, key_name(other->key), other->line);
    return true;
}

bool reader_finish_members(struct reader *reader) {
    int counts[2];
    if (!count_members(reader, ROLE_ACCEPTOR, &counts[ROLE_ACCEPTOR]) ||
        !count_members(reader, ROLE_PROPOSER, &counts[ROLE_PROPOSER]))
        return false;
    if (!counts[ROLE_ACCEPTOR])
        return FAIL_AT(reader, 0,
                       "no replica or acceptor is named; add a line such as "
                       "'replica 0 127.0.0.1 8800' for each");
    struct membership *membership = membership_new(counts[ROLE_ACCEPTOR], counts[ROLE_PROPOSER]);
    if (!membership)
        return FAIL_AT(reader, 0, "out of memory");
    reader->config->membership = membership;
    struct address *addresses[] = {membership->acceptors, membership->proposers};
    for (enum role role = ROLE_ACCEPTOR; role <= ROLE_PROPOSER; role++) {
        for (int id = 0; id < counts[role]; id++) {
            addresses[role][id] = reader->members[role][id].address;
            if (!check_metrics_port(reader, &addresses[role][id], id))
                return false;
        }
    }
    return true;
}
