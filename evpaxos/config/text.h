/* Turns a file as people save it into lines and words, and their text back into messages. */
#ifndef EVPAXOS_CONFIG_TEXT_H
#define EVPAXOS_CONFIG_TEXT_H

#include "evpaxos/os/log.h"
#include "paxos/base/error.h"

#include <stddef.h>

/* A terminated UTF-8 copy for the caller to free. On failure `line` is where, or 0. */
char *text_decode(const void *bytes, size_t size, int *line, struct error *error);

/* These cut the text in place, and move `rest` past what they return. NULL at the end. */
char *text_next_line(char **rest);
char *text_next_word(char **rest);

/* Also skips the spaces that cannot be seen or that come from web pages. */
char *text_skip_spaces(char *text);
void text_trim_end(char *text);
/* Lower case whatever the locale, with one plain space between words and none around them. */
void text_normalize(char *text);

struct shown {
    char text[128];
};
struct shown text_shown(const char *text);
/* A user's text, escaped and cut short, as an argument for "%s". */
#define SHOWN(user_text) (text_shown(user_text).text)

/* Finds the known word that `typed` was most likely meant to be. */
struct suggestion {
    const char *typed;
    const char *best; /* NULL while none is close */
    size_t distance;
};
void suggestion_consider(struct suggestion *suggestion, const char *known);

#endif
