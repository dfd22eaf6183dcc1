#include "evpaxos/net/cert_identity.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define DIGITS "0123456789"

/* The N of "<role>N", written plainly, or NO_ID. */
static int id_after(const char *role, const char *name) {
    size_t length = strlen(role);
    if (strncmp(name, role, length) != 0)
        return NO_ID;
    long id = strtol(name + length, NULL, 10);
    char plain[24];
    snprintf(plain, sizeof plain, "%ld", id);
    return id >= 0 && id < MAX_ACCEPTORS && !strcmp(plain, name + length) ? (int)id : NO_ID;
}

bool cert_identity_parse(const char *name, struct cert_identity *identity) {
    static const struct {
        const char *prefix;
        bool acceptor, proposer;
    } roles[] = {{"replica-", true, true}, {"acceptor-", true, false}, {"proposer-", false, true}};
    *identity = (struct cert_identity){.id = NO_ID, .operates = !strcmp(name, "operator")};
    snprintf(identity->name, sizeof identity->name, "%.*s", (int)sizeof identity->name - 1, name);
    for (size_t i = 0; i < sizeof roles / sizeof *roles; i++) {
        identity->id = id_after(roles[i].prefix, name);
        if (identity->id != NO_ID) {
            identity->acceptor = roles[i].acceptor;
            identity->proposer = roles[i].proposer;
            identity->operates = true;
            return true;
        }
    }
    return identity->operates || !strcmp(name, "client");
}

static bool matches_letter(char wanted, char found) {
    return wanted == (found >= 'A' && found <= 'Z' ? found - 'A' + 'a' : found);
}

/* "*" stands for part or all of one label, and "%i" for digits, at which `id` then points. */
static bool matches(const char *pattern, const char *name, const char **id) {
    for (; *pattern && *pattern != '*'; pattern++) {
        if (*pattern == '%') {
            *id = name;
            name += strspn(name, DIGITS);
            pattern++;
        } else if (!matches_letter(*pattern, *name++)) {
            return false;
        }
    }
    if (!*pattern)
        return !*name;
    while (*name && *name != '.' && *name != '/')
        if (matches(pattern + 1, ++name, id))
            return true;
    return false;
}

static bool identify(const struct tls_name *line, const char *name,
                     struct cert_identity *identity) {
    const char *id = "";
    if (!matches(line->pattern, name, &id))
        return false;
    char holder[sizeof line->holder + MAX_TLS_NAME];
    snprintf(holder, sizeof holder, "%.*s%.*s", (int)strcspn(line->holder, "%"), line->holder,
             (int)strspn(id, DIGITS), id);
    return cert_identity_parse(holder, identity);
}

void name_search_offer(struct name_search *search, const char *name) {
    if (!*search->first_name)
        snprintf(search->first_name, sizeof search->first_name, "%s", name);
    for (size_t i = 0; i < search->names.count; i++) {
        const struct tls_name *line = &search->names.items[i];
        struct cert_identity found;
        if (!identify(line, name, &found))
            continue;
        if (!search->line || line < search->line) {
            search->line = line;
            search->identity = found;
        }
        if (found.id != NO_ID && !*search->member.name)
            search->member = found;
        else if (found.id != NO_ID && found.id != search->member.id)
            search->other_member = found;
        return;
    }
}

bool name_search_finish(const struct name_search *search, struct cert_identity *identity,
                        struct error *error) {
    if (!search->line)
        return error_set(error, "no tls-name line matches the certificate's names, such as \"%s\"",
                         search->first_name);
    if (*search->other_member.name)
        return error_set(error, "the certificate names both %s and %s; give each member its own",
                         search->member.name, search->other_member.name);
    *identity = search->identity;
    return true;
}

/* Who alone may send the message, if the holder may not. */
static const char *missing_role(const struct cert_identity *identity,
                                const struct message *message) {
    enum privilege privilege = message_kind(message->type)->privilege;
    /* Acceptor N and proposer N may be two nodes, and a status says which of them speaks. */
    uint64_t claims = message->type == MESSAGE_STATUS ? message->status.flags : 0;
    if ((privilege == PRIVILEGE_ACCEPTOR || claims & STATUS_ACCEPTOR) && !identity->acceptor)
        return "an acceptor";
    if ((privilege == PRIVILEGE_PROPOSER || claims & STATUS_PROPOSER) && !identity->proposer)
        return "a proposer";
    if (privilege == PRIVILEGE_MEMBER && identity->id == NO_ID)
        return "a member";
    if (privilege == PRIVILEGE_OPERATOR && !identity->operates)
        return "an operator or a member";
    return NULL;
}

bool cert_identity_may_send(const struct cert_identity *identity, const struct message *message,
                            struct error *error) {
    const struct message_kind *kind = message_kind(message->type);
    const char *role = missing_role(identity, message);
    if (role)
        return error_set(error,
                         "the certificate names \"%s\", and only %s may send this %s message",
                         identity->name, role, kind->name);
    bool anonymous = kind->privilege == PRIVILEGE_CLIENT || kind->privilege == PRIVILEGE_OPERATOR;
    if (message->from == identity->id || (anonymous && message->from == NO_ID))
        return true;
    return error_set(error, "the certificate names \"%s\", which may not speak as node %d",
                     identity->name, message->from);
}
