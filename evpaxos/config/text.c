#include "evpaxos/config/text.h"

#include <iconv.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { DOS_END_OF_FILE = 0x1a, MAX_SUGGESTED = 40 };

static bool starts_with(const char *bytes, size_t size, const char *mark, size_t mark_size) {
    return size >= mark_size && !memcmp(bytes, mark, mark_size);
}

/* Without a byte-order mark, the zeros around the first character, which is ASCII, tell. */
static const char *wide_encoding(const char *bytes, size_t size) {
    if (starts_with(bytes, size, "\xff\xfe\0\0", 4))
        return "UTF-32LE";
    if (starts_with(bytes, size, "\0\0\xfe\xff", 4))
        return "UTF-32BE";
    if (starts_with(bytes, size, "\xff\xfe", 2) || (size >= 2 && bytes[0] && !bytes[1]))
        return "UTF-16LE";
    if (starts_with(bytes, size, "\xfe\xff", 2) || (size >= 2 && !bytes[0] && bytes[1]))
        return "UTF-16BE";
    return NULL;
}

/* Leaves in `size` how much it wrote, also when it fails. */
static bool convert(const char *encoding, const void *bytes, size_t *size, char *text, size_t room,
                    struct error *error) {
    char *in = (char *)bytes, *out = text;
    size_t left = *size;
    *size = 0;
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return error_set(error, "cannot convert from %s (%m); save the file as UTF-8", encoding);
    bool converted = iconv(converter, &in, &left, &out, &room) != (size_t)-1;
    iconv_close(converter);
    *size = (size_t)(out - text);
    return converted || error_set(error, "this is not valid %s; save the file as UTF-8", encoding);
}

char *text_decode(const void *bytes, size_t size, int *line, struct error *error) {
    const char *encoding = wide_encoding(bytes, size);
    size_t room = encoding ? 2 * size : size;
    char *text = malloc(room + 1);
    *line = 0;
    if (!text) {
        error_set(error, "out of memory");
        return NULL;
    }
    bool decoded = true;
    if (encoding)
        decoded = convert(encoding, bytes, &size, text, room, error);
    else if (size)
        memcpy(text, bytes, size);
    if (size && text[size - 1] == DOS_END_OF_FILE)
        size--;
    text[size] = '\0';
    if (strlen(text) < size)
        decoded = error_set(error, "a zero byte: this is not a text file, or it mixes encodings; "
                                   "save it as UTF-8 text");
    if (decoded)
        return text;
    for (char *rest = text; text_next_line(&rest);)
        ++*line;
    free(text);
    return NULL;
}

char *text_next_line(char **rest) {
    char *line = *rest;
    if (!line)
        return NULL;
    char *end = line + strcspn(line, "\r\n");
    /* A file converted to CRLF twice ends its lines with CR CR LF. */
    if (!strncmp(end, "\r\r\n", 3))
        *rest = end + 3;
    else if (!strncmp(end, "\r\n", 2))
        *rest = end + 2;
    else
        *rest = *end ? end + 1 : NULL;
    *end = '\0';
    return line;
}

/* The size of the space that `text` starts with, or 0. */
static size_t space_size(const char *text) {
    static const char *const wide[] = {
        "\xc2\xa0",     /* no-break */
        "\xe2\x80\x82", /* en */
        "\xe2\x80\x83", /* em */
        "\xe2\x80\x89", /* thin */
        "\xe2\x80\x8b", /* zero width */
        "\xe2\x80\xaf", /* narrow no-break */
        "\xe3\x80\x80", /* ideographic */
        "\xef\xbb\xbf", /* a byte-order mark, which joining files leaves on any line */
    };
    if ((unsigned char)*text < 0x80)
        return *text && strchr(" \t\v\f", *text);
    for (size_t i = 0; i < sizeof wide / sizeof *wide; i++)
        if (!strncmp(text, wide[i], strlen(wide[i])))
            return strlen(wide[i]);
    return 0;
}

char *text_skip_spaces(char *text) {
    for (size_t size; (size = space_size(text));)
        text += size;
    return text;
}

static char *skip_word(char *text) {
    while (*text && !space_size(text))
        text++;
    return text;
}

char *text_next_word(char **rest) {
    char *word = text_skip_spaces(*rest);
    char *end = skip_word(word);
    *rest = text_skip_spaces(end);
    *end = '\0';
    return *word ? word : NULL;
}

void text_trim_end(char *text) {
    for (char *word; *(word = text_skip_spaces(text));)
        text = skip_word(word);
    *text = '\0';
}

void text_normalize(char *text) {
    char *out = text, *rest = text;
    for (const char *word; (word = text_next_word(&rest));) {
        if (out != text)
            *out++ = ' ';
        for (; *word; word++)
            *out++ = (char)(*word >= 'A' && *word <= 'Z' ? *word - 'A' + 'a' : *word);
    }
    *out = '\0';
}

struct shown text_shown(const char *text) {
    struct shown shown;
    text_escape(text, true, shown.text, sizeof shown.text);
    return shown;
}

static size_t smaller(size_t a, size_t b) {
    return a < b ? a : b;
}

/* Counts insertions, deletions, replacements and swaps of neighbours. */
static size_t edit_distance(const char *a, size_t a_size, const char *b, size_t b_size) {
    size_t cost[MAX_SUGGESTED + 1][MAX_SUGGESTED + 1] = {{0}};
    for (size_t i = 0; i <= a_size; i++) {
        for (size_t j = 0; j <= b_size; j++) {
            if (!i || !j) {
                cost[i][j] = i + j;
                continue;
            }
            cost[i][j] = smaller(smaller(cost[i - 1][j], cost[i][j - 1]) + 1,
                                 cost[i - 1][j - 1] + (a[i - 1] != b[j - 1]));
            if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                cost[i][j] = smaller(cost[i][j], cost[i - 2][j - 2] + 1);
        }
    }
    return cost[a_size][b_size];
}

void suggestion_consider(struct suggestion *suggestion, const char *known) {
    size_t typed_size = strlen(suggestion->typed), known_size = strlen(known);
    if (typed_size > MAX_SUGGESTED || known_size > MAX_SUGGESTED)
        return;
    size_t distance = edit_distance(suggestion->typed, typed_size, known, known_size);
    bool close = distance <= known_size / 3 || (typed_size > 3 && strstr(known, suggestion->typed));
    if (close && (!suggestion->best || distance < suggestion->distance)) {
        suggestion->best = known;
        suggestion->distance = distance;
    }
}
