/* Reads a rule from a config file's text. */
#include "paxos/quorum/rule.h"

#include <string.h>
#include <strings.h>

enum { MAX_TEXT = 256 * 1024, MAX_DIGITS = 9, MAX_QUOTED = 16 };

enum list { ALL, ANY, ATLEAST, NO_LIST };

struct parser {
    const char *text, *at;
    int acceptors;
    struct rule *rule;
    struct error *error;
};

static char peek(struct parser *parser) {
    parser->at += strspn(parser->at, " \t\r\n");
    return *parser->at;
}

static bool at_number(struct parser *parser) {
    return peek(parser) >= '0' && *parser->at <= '9';
}

static bool take(struct parser *parser, char mark) {
    bool found = peek(parser) == mark;
    parser->at += found;
    return found;
}

static bool expected(struct parser *parser, const char *what) {
    if (!peek(parser))
        return error_set(parser->error, "expected %s, but the rule ends", what);
    char quoted[MAX_QUOTED + 1] = "";
    for (int i = 0; i < MAX_QUOTED && parser->at[i]; i++)
        quoted[i] = (char)(parser->at[i] >= ' ' && parser->at[i] <= '~' ? parser->at[i] : '?');
    return error_set(parser->error, "expected %s at character %d of the rule, not \"%s\"", what,
                     (int)(parser->at - parser->text) + 1, quoted);
}

static bool read_number(struct parser *parser, const char *what, int *number) {
    *number = 0;
    if (!at_number(parser) || strspn(parser->at, "0123456789") > MAX_DIGITS)
        return expected(parser, what);
    while (*parser->at >= '0' && *parser->at <= '9')
        *number = *number * 10 + (*parser->at++ - '0');
    return true;
}

static enum list read_list_name(struct parser *parser) {
    static const char *const names[] = {"all", "any", "atleast"};
    for (enum list list = ALL; list < NO_LIST; list++)
        if (!strncasecmp(parser->at, names[list], strlen(names[list]))) {
            parser->at += strlen(names[list]);
            return list;
        }
    return NO_LIST;
}

/* `listed` holds the earlier ids of a list in which a repeat would count twice, or is NULL. */
static bool read_id(struct parser *parser, struct acceptor_set *listed) {
    int id;
    if (!read_number(parser, "an acceptor id", &id))
        return false;
    if (id >= parser->acceptors)
        return error_set(parser->error, "there is no acceptor %d; use ids from 0 to %d", id,
                         parser->acceptors - 1);
    if (listed && set_has(*listed, id))
        return error_set(parser->error,
                         "acceptor %d appears twice in one atleast(...); remove one, or write "
                         "%d*2 to count it twice",
                         id, id);
    if (listed)
        set_add(listed, id);
    rule_add(parser->rule, set_of(id), 1);
    return true;
}

static bool read_weight(struct parser *parser, enum list list, int *weight) {
    *weight = 1;
    if (!take(parser, '*'))
        return true;
    if (list != ATLEAST)
        return error_set(parser->error, "a weight belongs only inside atleast(...); remove it");
    if (!read_number(parser, "a weight", weight))
        return false;
    if (*weight < 1 || *weight > MAX_WEIGHT)
        return error_set(parser->error, "the weight %d is out of range; use 1 to %d", *weight,
                         MAX_WEIGHT);
    return true;
}

static bool read_list(struct parser *parser, int depth) {
    enum list list = read_list_name(parser);
    if (list == NO_LIST)
        return expected(parser, depth ? "an acceptor id, all(...), any(...) or atleast(K, ...)"
                                      : "a size, all(...), any(...) or atleast(K, ...)");
    if (depth == MAX_NESTING)
        return error_set(parser->error, "the rule nests over %d deep; flatten it", MAX_NESTING);
    if (!take(parser, '('))
        return expected(parser, "\"(\"");
    int threshold = 1, total = 0;
    if (list == ATLEAST && !read_number(parser, "the count K of atleast(K, ...)", &threshold))
        return false;
    if (list == ATLEAST && !take(parser, ','))
        return expected(parser, "\",\"");

    struct rule *rule = parser->rule;
    struct acceptor_set listed = NO_ACCEPTORS;
    uint32_t at = rule_open(rule, NO_ACCEPTORS);
    do {
        uint32_t term = rule->count;
        int weight;
        bool read = at_number(parser) ? read_id(parser, list == ATLEAST ? &listed : NULL)
                                      : read_list(parser, depth + 1);
        if (!read || !read_weight(parser, list, &weight) || !rule_is_sound(rule, parser->error))
            return false;
        rule->gates[term].weight = (uint32_t)weight;
        total += weight;
    } while (take(parser, ','));
    if (!take(parser, ')'))
        return expected(parser, "\",\" or \")\"");
    if (threshold < 1 || threshold > total)
        return error_set(parser->error,
                         "atleast(%d, ...) is out of range: its terms add up to %d; use 1 to %d",
                         threshold, total, total);
    rule_close(rule, at, (uint32_t)(list == ALL ? total : threshold));
    return true;
}

static bool read_size(struct parser *parser) {
    int size;
    if (!read_number(parser, "a size", &size))
        return false;
    if (size < 1 || size > parser->acceptors)
        return error_set(parser->error,
                         "the size %d is out of range; use 1 to %d, the number of acceptors", size,
                         parser->acceptors);
    rule_add(parser->rule, set_of_first(parser->acceptors), size);
    return true;
}

bool rule_add_text(struct rule *rule, int acceptors, const char *text, struct error *error) {
    if (strnlen(text, MAX_TEXT + 1) > MAX_TEXT)
        return error_set(error, "the rule is over %d bytes long; write a shorter one", MAX_TEXT);
    struct parser parser = {text, text, acceptors, rule, error};
    if (!(at_number(&parser) ? read_size(&parser) : read_list(&parser, 0)))
        return false;
    return peek(&parser) ? expected(&parser, "nothing more") : rule_is_sound(rule, error);
}
