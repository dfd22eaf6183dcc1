#include "parser.h"

#include "program.h"

#include <string.h>
#include <strings.h>

enum {
    MAX_REQUEST_BYTES = 12 << 20,
    MAX_WORDS = 1 << 16,
    MAX_LINE_BYTES = 1 << 16,
    KEPT_WORDS = 8,
    KEPT_REQUEST_BYTES = 4096,
    KEPT_BUFFER_BYTES = 128 << 10,
    WORD_OVERHEAD_BYTES = 40
};

#if HIREDIS_MAJOR >= 1
typedef size_t element_count;
#else
typedef int element_count;
#endif

static bool refuse(struct parser *parser, const char *error) {
    if (!parser->error)
        parser->error = error;
    return false;
}

static void add_word(struct parser *parser, const char *bytes, size_t size) {
    if (parser->count == parser->capacity) {
        size_t capacity = parser->capacity ? 2 * parser->capacity : KEPT_WORDS;
        parser->words = or_exit(realloc(parser->words, capacity * sizeof *parser->words));
        while (parser->capacity < capacity)
            parser->words[parser->capacity++] = or_exit(sdsempty());
    }
    sds *word = &parser->words[parser->count++];
    *word = or_exit(sdscpylen(*word, bytes, size));
}

static void free_words(struct parser *parser) {
    while (parser->capacity > 0)
        sdsfree(parser->words[--parser->capacity]);
    free(parser->words);
    parser->words = NULL;
}

/* The reader's callbacks. It stops at one that returns NULL. */
static void *on_string(const redisReadTask *task, char *bytes, size_t size) {
    struct parser *parser = task->privdata;
    if (memcmp(bytes + size, "\r\n", 2) != 0)
        refuse(parser, "a string is not as long as its header says");
    else if (task->type == REDIS_REPLY_STRING)
        add_word(parser, bytes, size);
    return parser->error ? NULL : parser;
}

static void *on_array(const redisReadTask *task, element_count count) {
    struct parser *parser = task->privdata;
    if (task->parent || count > MAX_WORDS)
        refuse(parser, "an array is nested, or has over 65536 elements");
    parser->expected = (size_t)count;
    return parser->error ? NULL : parser;
}

void parser_init(struct parser *parser) {
    static redisReplyObjectFunctions callbacks = {.createString = on_string,
                                                  .createArray = on_array};
    *parser = (struct parser){.reader = or_exit(redisReaderCreateWithFunctions(&callbacks))};
    parser->reader->privdata = parser;
}

void parser_clear(struct parser *parser) {
    redisReaderFree(parser->reader);
    free_words(parser);
}

void parser_feed(struct parser *parser, const char *bytes, size_t size) {
    redisReader *reader = parser->reader;
    if (reader->pos > 0) { /* the reader does not know that inline commands were taken */
        sdsrange(reader->buf, (int)reader->pos, -1);
        reader->len -= reader->pos;
        reader->pos = 0;
    }
    if (redisReaderFeed(reader, bytes, size) != REDIS_OK)
        or_exit(NULL);
    parser->fed += size;
}

static char *unread(const struct parser *parser) {
    return parser->reader->buf + parser->reader->pos;
}

static size_t unread_size(const struct parser *parser) {
    return parser->reader->len - parser->reader->pos;
}

static bool read_inline(struct parser *parser) {
    char *line = unread(parser), *newline = memchr(line, '\n', unread_size(parser));
    size_t length = newline ? (size_t)(newline - line) : unread_size(parser);
    if (length > MAX_LINE_BYTES)
        return refuse(parser, "an inline command is over 64 KiB");
    if (!newline)
        return false;
    *newline = '\0';
    parser->reader->pos += length + 1;
    int count = 0;
    sds *words = strlen(line) == length ? sdssplitargs(line, &count) : NULL;
    if (!words)
        return refuse(parser, "an inline command has unbalanced quotes or a NUL byte");
    for (int i = 0; i < count; i++)
        add_word(parser, words[i], sdslen(words[i]));
    /* A web page can make a browser send commands in the body of a request to a local port. */
    if (count && (!strcasecmp(words[0], "POST") || !strcasecmp(words[0], "Host:")))
        refuse(parser, "this is not an HTTP server");
    sdsfreesplitres(words, count);
    return !parser->error;
}

static bool read_array(struct parser *parser) {
    void *complete = NULL;
    if (redisReaderGetReply(parser->reader, &complete) != REDIS_OK)
        return refuse(parser, "malformed request");
    if (complete) {
        parser->in_array = false;
        return parser->count == parser->expected ||
               refuse(parser, "a request must be an array of bulk strings");
    }
    /* The reader waits at the start of a header, and searches for its end anew each time. */
    if (unread_size(parser) > MAX_LINE_BYTES && !memmem(unread(parser), MAX_LINE_BYTES, "\r\n", 2))
        return refuse(parser, "a header is over 64 KiB");
    if (parser->fed - parser->request_start > MAX_REQUEST_BYTES)
        refuse(parser, "a request is over 12 MiB");
    return false;
}

void parser_finish_request(struct parser *parser) {
    redisReader *reader = parser->reader;
    size_t position = parser->fed - unread_size(parser);
    if (parser->capacity > KEPT_WORDS || position - parser->request_start > KEPT_REQUEST_BYTES)
        free_words(parser);
    if (sdsalloc(reader->buf) > KEPT_BUFFER_BYTES + 2 * unread_size(parser)) {
        sds rest = or_exit(sdsnewlen(unread(parser), unread_size(parser)));
        sdsfree(reader->buf);
        reader->buf = rest;
        reader->len = sdslen(rest);
        reader->pos = 0;
    }
    parser->request_start = position;
    parser->count = parser->expected = 0;
}

size_t parser_bytes(const struct parser *parser) {
    return parser->fed - parser->request_start + parser->capacity * WORD_OVERHEAD_BYTES;
}

static void begin_request(struct parser *parser) {
    parser_finish_request(parser); /* an empty one */
    parser->in_array = unread_size(parser) > 0 && *unread(parser) == '*';
}

bool parser_next(struct parser *parser) {
    while (!parser->error) {
        if (!parser->in_array)
            begin_request(parser);
        if (!(parser->in_array ? read_array(parser) : read_inline(parser)))
            break;
        if (parser->count > 0)
            return true;
    }
    return false;
}
