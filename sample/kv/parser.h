/* Reads Redis requests, as arrays of strings or as inline commands, with hiredis's reader. */
#ifndef KV_PARSER_H
#define KV_PARSER_H

#include <hiredis.h>
#include <sds.h>
#include <stdbool.h>

struct parser {
    redisReader *reader; /* its buffer holds the input */
    sds *words;          /* of the request; reused, so that most requests allocate nothing */
    size_t count, capacity;
    size_t expected; /* by the array's header */
    bool in_array;
    size_t fed, request_start; /* positions in the stream */
    const char *error;         /* once set, the rest of the stream makes no sense */
};

void parser_init(struct parser *parser);
void parser_clear(struct parser *parser);
void parser_feed(struct parser *parser, const char *bytes, size_t size);
/* Leaves the next request in `words`: one or more. False if it needs input, or on an error. */
bool parser_next(struct parser *parser);
/* Call it once the request's words are used. */
void parser_finish_request(struct parser *parser);
/* About how much memory the input takes. */
size_t parser_bytes(const struct parser *parser);

#endif
