#include "parser.h"

#include "program.h"

#include <sds.h>
#include <string.h>
#include <strings.h>

enum { MAX_WORDS = 1 << 16, MAX_INLINE_BYTES = 1 << 16 };

#if HIREDIS_MAJOR >= 1
typedef size_t element_count;
#else
typedef int element_count;
#endif

static redisReplyObjectFunctions plain_functions, checked_functions;

/* hiredis reserves room for as many elements as a header claims. */
static void *create_checked_array(const redisReadTask *task, element_count count) {
    if (!task->parent && count <= MAX_WORDS)
        return plain_functions.createArray(task, count);
    ((struct parser *)task->privdata)->error = "an array is nested, or has over 65536 elements";
    return NULL;
}

void parser_init(struct parser *parser) {
    *parser = (struct parser){.reader = or_exit(redisReaderCreate())};
    plain_functions = checked_functions = *parser->reader->fn;
    checked_functions.createArray = create_checked_array;
    parser->reader->fn = &checked_functions;
    parser->reader->privdata = parser;
}

void parser_clear(struct parser *parser) {
    redisReaderFree(parser->reader);
}

static bool refuse(struct parser *parser, const char *error) {
    if (!parser->error)
        parser->error = error;
    return false;
}

/* Hands the words of an inline command to the reader as an array. */
static bool feed_words(struct parser *parser, sds *words, int count) {
    /* A web page can make a browser send commands in the body of a request to a local port. */
    if (count && (!strcasecmp(words[0], "POST") || !strcasecmp(words[0], "Host:")))
        return refuse(parser, "this is not an HTTP server");
    char header[32];
    redisReaderFeed(parser->reader, header, (size_t)sprintf(header, "*%d\r\n", count));
    for (int i = 0; i < count; i++) {
        size_t size = sdslen(words[i]);
        redisReaderFeed(parser->reader, header, (size_t)sprintf(header, "$%zu\r\n", size));
        redisReaderFeed(parser->reader, words[i], size);
        redisReaderFeed(parser->reader, "\r\n", 2);
    }
    return true; /* a failed feed shows in the next redisReaderGetReply */
}

static bool feed_inline(struct parser *parser, struct evbuffer *input) {
    size_t length = 0;
    char *line = evbuffer_readln(input, &length, EVBUFFER_EOL_CRLF);
    if ((line ? length : evbuffer_get_length(input)) > MAX_INLINE_BYTES)
        refuse(parser, "an inline command is over 64 KiB");
    int count = 0;
    sds *words = line && !parser->error && strlen(line) == length ? sdssplitargs(line, &count) : 0;
    if (line && !words)
        refuse(parser, "an inline command has unbalanced quotes or a NUL byte");
    bool fed = words && feed_words(parser, words, count);
    sdsfreesplitres(words, count);
    free(line);
    return fed;
}

static redisReply *take_request(struct parser *parser) {
    void *request = NULL;
    if (redisReaderGetReply(parser->reader, &request) != REDIS_OK)
        refuse(parser, "malformed request");
    return request;
}

/* The reader gets a line at a time, so that it never takes in the start of the next request, which
 * may be inline. */
static redisReply *read_array(struct parser *parser, struct evbuffer *input) {
    redisReply *request = NULL;
    size_t size = evbuffer_get_contiguous_space(input), used = 0;
    const char *bytes = (const char *)evbuffer_pullup(input, (ssize_t)size);
    while (used < size && !request && !parser->error) {
        const char *line = bytes + used, *newline = memchr(line, '\n', size - used);
        size_t length = newline ? (size_t)(newline - line) + 1 : size - used;
        redisReaderFeed(parser->reader, line, length);
        used += length;
        parser->fed += length;
        if (parser->fed > MAX_REQUEST_BYTES)
            refuse(parser, "a request is over 12 MiB");
        else if (newline && (length > 1 ? newline[-1] : parser->last_byte) == '\r')
            request = take_request(parser);
        parser->last_byte = line[length - 1];
    }
    evbuffer_drain(input, used);
    return request;
}

redisReply *parser_next(struct parser *parser, struct evbuffer *input) {
    char first;
    while (!parser->error && evbuffer_copyout(input, &first, 1) == 1) {
        bool is_array = parser->fed || first == '*';
        if (!is_array && !feed_inline(parser, input))
            break;
        redisReply *request = is_array ? read_array(parser, input) : take_request(parser);
        if (!request)
            continue;
        parser->fed = 0;
        if (parser->reader->pos != parser->reader->len)
            refuse(parser, "a string is not as long as its header says");
        for (size_t i = 0; i < request->elements; i++)
            if (request->element[i]->type != REDIS_REPLY_STRING)
                refuse(parser, "a request must be an array of bulk strings");
        if (request->elements > 0 && !parser->error)
            return request;
        freeReplyObject(request);
    }
    return NULL;
}
