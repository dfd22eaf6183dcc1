/* Reads Redis requests, as arrays of strings or as inline commands, with hiredis's reader. */
#ifndef KV_PARSER_H
#define KV_PARSER_H

#include <event2/buffer.h>
#include <hiredis.h>

enum { MAX_REQUEST_BYTES = 12 << 20 };

struct parser {
    redisReader *reader;
    size_t fed; /* bytes of the current request that the reader has */
    char last_byte;
    const char *error; /* once set, the rest of the stream makes no sense */
};

void parser_init(struct parser *parser);
void parser_clear(struct parser *parser);
/* Takes the next request off `input`: an array of one or more strings, for freeReplyObject.
 * NULL when more input is needed, or on an error. */
redisReply *parser_next(struct parser *parser, struct evbuffer *input);

#endif
