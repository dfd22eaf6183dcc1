#include "commands.h"

#include "program.h"
#include "table.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

static const struct text NOTHING = {"", 0};

static struct text text_of(sds word) {
    return (struct text){word, sdslen(word)};
}

static bool is(struct text text, const char *name) {
    return text.size == strlen(name) && strcasecmp(text.bytes, name) == 0;
}

static enum access add_reply(struct evbuffer *batch, struct text reply) {
    batch_add(batch, STEP_SAY, NOTHING, reply);
    return ACCESS_NONE;
}

enum access add_error(struct evbuffer *batch, const char *message, const char *detail) {
    char reply[256];
    size_t size = (size_t)sprintf(reply, "-ERR %.100s: %.100s\r\n", message, detail);
    for (size_t i = 0; i < size - 2; i++)
        if (!isprint((unsigned char)reply[i]))
            reply[i] = '?';
    return add_reply(batch, (struct text){reply, size});
}

static enum access add_echo(struct evbuffer *batch, struct text text) {
    char *reply = or_exit(malloc(text.size + 32));
    char *end = mempcpy(reply + sprintf(reply, "$%zu\r\n", text.size), text.bytes, text.size);
    add_reply(batch, (struct text){reply, (size_t)(stpcpy(end, "\r\n") - reply)});
    free(reply);
    return ACCESS_NONE;
}

static enum access add_step(struct evbuffer *batch, enum step step, struct text key,
                            struct text value) {
    batch_add(batch, step, key, value);
    return step == STEP_GET ? ACCESS_READ : ACCESS_WRITE;
}

enum access add_command(struct evbuffer *batch, const sds *words, size_t count) {
    struct text name = text_of(words[0]), key = count > 1 ? text_of(words[1]) : NOTHING;
    if (is(name, "SET") && count == 3)
        return add_step(batch, STEP_SET, key, text_of(words[2]));
    if (is(name, "SET") && count == 4 && is(text_of(words[3]), "NX"))
        return add_step(batch, STEP_SET_IF_ABSENT, key, text_of(words[2]));
    if (is(name, "SET") && count > 3)
        return add_error(batch, "syntax error", "NX is the only option of SET");
    if (is(name, "GET") && count == 2)
        return add_step(batch, STEP_GET, key, NOTHING);
    if (is(name, "INCR") && count == 2)
        return add_step(batch, STEP_INCREMENT, key, NOTHING);
    if (is(name, "DEL") && count > 1) {
        for (size_t i = 2; i < count; i++)
            add_step(batch, STEP_DELETE_MORE, text_of(words[i]), NOTHING);
        return add_step(batch, STEP_DELETE, key, NOTHING);
    }
    if (is(name, "PING") && count == 1)
        return add_reply(batch, (struct text){"+PONG\r\n", 7});
    if ((is(name, "PING") || is(name, "ECHO")) && count == 2)
        return add_echo(batch, key);

    static const char *const known[] = {"SET", "GET", "INCR", "DEL", "PING", "ECHO"};
    for (size_t i = 0; i < sizeof known / sizeof *known; i++)
        if (is(name, known[i]))
            return add_error(batch, "wrong number of arguments", known[i]);
    return add_error(batch, "unknown command", name.bytes);
}
