/* The tls-name lines. */
#include "evpaxos/config/reader.h"
#include "evpaxos/config/text.h"
#include "evpaxos/config/values.h"

#include <stdio.h>
#include <string.h>

static bool set_holder(struct tls_name *name, const char *holder, struct error *error) {
    bool known = !strcmp(holder, "operator") || !strcmp(holder, "client");
    snprintf(name->holder, sizeof name->holder, "%s", holder);
    for (enum key role = KEY_REPLICA; !known && role <= KEY_PROPOSER; role++) {
        size_t size = strlen(key_name(role));
        if (strncmp(holder, key_name(role), size) != 0 || holder[size] != '-')
            continue;
        int id = 0;
        known = !strcmp(holder + size, "-%i");
        if (!known && parse_number(holder + size + 1, "id", 0, MAX_ACCEPTORS - 1, &id, NULL)) {
            snprintf(name->holder, sizeof name->holder, "%s-%d", key_name(role), id);
            known = true;
        }
    }
    return known || error_set(error,
                              "'%s' is not a holder; write operator, client, or replica-N, "
                              "acceptor-N or proposer-N with an id or %%i for N",
                              SHOWN(holder));
}

static bool set_pattern(struct tls_name *name, const char *pattern, struct error *error) {
    const char *id = strstr(pattern, "%i");
    if (strlen(pattern) > MAX_TLS_NAME ||
        pattern[strspn(pattern, "abcdefghijklmnopqrstuvwxyz0123456789.-_:/@*%")])
        return error_set(error,
                         "'%s' is not a name; write one as it is in the certificate, without "
                         "quotes, and with * or %%i where names differ",
                         SHOWN(pattern));
    if (!id != !strchr(name->holder, '%') || strchr(pattern, '%') != id ||
        strrchr(pattern, '%') != id)
        return error_set(error, "%%i must be once in both the holder and the name, or in neither, "
                                "as in replica-%%i node%%i.example.com");
    if (strstr(pattern, "*%i") || strstr(pattern, "%i*") || strstr(pattern, "**"))
        return error_set(error, "'%s' could match in several ways; put something beside the *",
                         SHOWN(pattern));
    snprintf(name->pattern, sizeof name->pattern, "%s", pattern);
    return true;
}

bool reader_take_tls_name(struct reader *reader, char *value) {
    struct evpaxos_config *config = reader->config;
    const char *holder = text_next_word(&value), *pattern = text_next_word(&value);
    if (!pattern || *value)
        return error_set(reader->error, "write one holder and one name on each line, as in "
                                        "replica-%%i node%%i.example.com");
    if (config->tls_name_count == MAX_TLS_NAMES)
        return error_set(reader->error, "there are more than %d; join some with * or %%i",
                         MAX_TLS_NAMES);
    struct tls_name *name = &config->tls_names[config->tls_name_count++];
    return set_holder(name, holder, reader->error) && set_pattern(name, pattern, reader->error);
}
