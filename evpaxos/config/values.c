#include "evpaxos/config/values.h"

#include "evpaxos/config/text.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <string.h>

#define DIGITS "0123456789"
#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyz" DIGITS "._-"

static bool made_of(const char *text, const char *characters) {
    return *text && !text[strspn(text, characters)];
}

/* Reads "12" or "1.5", and returns what follows, or NULL. strtod would depend on the locale. A
 * double is exact for every whole number that is in range for any key. */
static const char *scan_decimal(const char *text, double *number) {
    if (!strspn(text, DIGITS))
        return NULL;
    for (*number = 0; *text >= '0' && *text <= '9'; text++)
        *number = *number * 10 + (*text - '0');
    if (*text != '.' || !strspn(text + 1, DIGITS))
        return text;
    double place = 1;
    for (text++; *text >= '0' && *text <= '9'; text++)
        *number += (*text - '0') * (place /= 10);
    return text;
}

bool parse_number(const char *text, const char *what, int min, int max, int *number,
                  struct error *error) {
    double value = 0;
    const char *digits = text + (*text == '+');
    if (!made_of(digits, DIGITS) || !scan_decimal(digits, &value) || value < min || value > max)
        return error_set(
            error, "%s '%s' is %s; write a whole number from %d to %d", what, SHOWN(text),
            made_of(digits + (*text == '-'), DIGITS) ? "out of range" : "not valid", min, max);
    *number = (int)value;
    return true;
}

bool parse_numbers(char *text, const char *what, int min, int max, int *numbers, int room,
                   int *count, struct error *error) {
    for (char *comma = text; (comma = strchr(comma, ','));)
        *comma = ' ';
    *count = 0;
    for (const char *word; (word = text_next_word(&text)); ++*count) {
        if (*count == room)
            return error_set(error, "'%s' is one number too many; give at most %d", SHOWN(word),
                             room);
        if (!parse_number(word, what, min, max, &numbers[*count], error))
            return false;
    }
    return *count || error_set(error, "no %s is given; write numbers with spaces between", what);
}

/* 0 for an unknown unit. */
static double unit_bytes(const char *unit) {
    static const char prefixes[] = "kmgt";
    if (!*unit || !strcmp(unit, "b"))
        return 1;
    const char *prefix = strchr(prefixes, *unit++);
    if (!prefix || (*unit && strcmp(unit, "b") != 0 && strcmp(unit, "ib") != 0))
        return 0;
    return (double)(UINT64_C(1024) << 10 * (prefix - prefixes));
}

bool parse_size(const char *text, uint64_t min, uint64_t *bytes, struct error *error) {
    double number = 0;
    const char *unit = scan_decimal(text, &number);
    double scale = unit ? unit_bytes(unit + (*unit == ' ')) : 0;
    if (scale == 0 || (scale == 1 && strchr(text, '.')))
        return error_set(error, "'%s' is not a size; write a number and kb, mb or gb, as in 64mb",
                         SHOWN(text));
    if (number * scale < (double)min || number * scale > 64 * unit_bytes("tb"))
        return error_set(error, "size '%s' is out of range; write one from %ukb to 64tb",
                         SHOWN(text), (unsigned)(min / 1024));
    *bytes = (uint64_t)(number * scale);
    return true;
}

bool parse_seconds(const char *text, uint64_t *microseconds, struct error *error) {
    double seconds = 0;
    const char *rest = scan_decimal(text, &seconds);
    if (!rest || *rest)
        return error_set(error, "'%s' is not a number of seconds; write one such as 2 or 0.5",
                         SHOWN(text));
    double rounded = seconds * 1e6 + 0.5;
    if (rounded < 1e4 || seconds > 86400)
        return error_set(error, "'%s' is out of range; write from 0.01 to 86400 seconds",
                         SHOWN(text));
    *microseconds = (uint64_t)rounded;
    return true;
}

bool parse_switch(const char *text, bool *on, struct error *error) {
    static const char *const words[] = {"no", "yes", "off", "on", "false", "true", "0", "1", NULL};
    int index = 0;
    if (!parse_choice(text, words, &index, NULL))
        return error_set(error, "'%s' is not valid; write yes or no", SHOWN(text));
    *on = index % 2;
    return true;
}

bool parse_choice(const char *text, const char *const *choices, int *index, struct error *error) {
    char list[128] = "";
    for (int i = 0; choices[i]; i++) {
        if (!strcmp(text, choices[i])) {
            *index = i;
            return true;
        }
        size_t used = strlen(list);
        const char *separator = choices[i + 1] ? ", " : " or ";
        snprintf(list + used, sizeof list - used, "%s%s", i ? separator : "", choices[i]);
    }
    return error_set(error, "'%s' is not valid; write %s", SHOWN(text), list);
}

bool parse_name(const char *text, char name[MAX_CONFIG_NAME + 1], struct error *error) {
    if (!made_of(text, NAME_CHARACTERS) || strlen(text) > MAX_CONFIG_NAME)
        return error_set(error,
                         "'%s' is not a name; use up to %d letters, digits, '.', '_' and '-'",
                         SHOWN(text), MAX_CONFIG_NAME);
    memcpy(name, text, strlen(text) + 1);
    return true;
}

/* Takes brackets, and a zone as in fe80::1%eth0. */
static bool canonical_ipv6(const char *text, char host[MAX_HOST + 1]) {
    char bare[MAX_HOST + 1], canonical[INET6_ADDRSTRLEN];
    int size = (int)strlen(text);
    int bracket = text[0] == '[' && text[size - 1] == ']';
    snprintf(bare, sizeof bare, "%.*s", size - 2 * bracket, text + bracket);
    char *zone = strchr(bare, '%');
    if (zone)
        *zone++ = '\0';
    struct in6_addr address;
    if ((zone && !made_of(zone, NAME_CHARACTERS)) || inet_pton(AF_INET6, bare, &address) != 1 ||
        !inet_ntop(AF_INET6, &address, canonical, sizeof canonical))
        return false;
    return snprintf(host, MAX_HOST + 1, "%s%s%s", canonical, zone ? "%" : "", zone ? zone : "") <=
           MAX_HOST;
}

bool parse_host(const char *text, char host[MAX_HOST + 1], struct error *error) {
    if (strlen(text) > MAX_HOST)
        return error_set(error, "host '%s' is too long; use at most %d characters", SHOWN(text),
                         MAX_HOST);
    if (strchr(text, ':'))
        return canonical_ipv6(text, host) ||
               error_set(error,
                         "host '%s' is not an IPv6 address; write a host alone, with no port or "
                         "scheme, as in 10.0.0.1, fd00::1 or node1.example.com",
                         SHOWN(text));
    struct in_addr address;
    if (made_of(text, DIGITS ".") && inet_pton(AF_INET, text, &address) != 1)
        return error_set(error,
                         "host '%s' is not an IPv4 address; write four numbers from 0 to 255 "
                         "without leading zeros, as in 127.0.0.1",
                         SHOWN(text));
    if (!made_of(text, NAME_CHARACTERS) || strchr(".-", *text) || strstr(text, ".."))
        return error_set(error,
                         "host '%s' is not valid; write an IPv4 address, an IPv6 address, or a "
                         "name of letters, digits, '.' and '-'",
                         SHOWN(text));
    memcpy(host, text, strlen(text) + 1);
    return true;
}

/* A '#' within a word is part of the path. */
static void cut_comment(char *text) {
    for (char *at = text; *at; at++) {
        char *next = text_skip_spaces(at);
        if (*next == '#' && (next > at || at == text))
            *next = '\0';
        if (!*next)
            break;
        at = next;
    }
    text_trim_end(text);
}

bool parse_path(char *text, char *path, size_t size, struct error *error) {
    if (*text == '"' || *text == '\'') {
        char *end = strchr(text + 1, *text);
        const char *rest = end ? text_skip_spaces(end + 1) : NULL;
        if (!rest || (*rest && *rest != '#'))
            return error_set(error, "the quotes in %s do not enclose the path; put one at each end",
                             SHOWN(text));
        *end = '\0';
        text++;
    } else {
        cut_comment(text);
    }
    if (!*text)
        return error_set(error, "the path is empty; write one, or remove the line");
    if (*text == '~' || *text == '$')
        return error_set(error, "'%s' starts with '%c', which is not expanded; write the full path",
                         SHOWN(text), *text);
    if (!strncmp(text, "\xe2\x80", 2))
        return error_set(error, "'%s' starts with a typographic mark; use plain quotes, or none",
                         SHOWN(text));
    for (const char *at = text; *at; at++)
        if ((unsigned char)*at < ' ' || *at == 0x7f)
            return error_set(error, "'%s' holds a tab or control character; remove it",
                             SHOWN(text));
    if (strlen(text) >= size)
        return error_set(error, "'%s' is too long; use at most %zu bytes", SHOWN(text), size - 1);
    memcpy(path, text, strlen(text) + 1);
    return true;
}
