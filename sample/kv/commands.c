#include "commands.h"

#include "program.h"
#include "table.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

/* Libraries choose their commands by this, and 6 is the first Redis with HELLO. */
#define REDIS_VERSION "6.0.0"

enum { MAX_TRANSACTION_BYTES = 12 << 20, MAX_TRANSACTION_COMMANDS = 100000 };

static const struct text NOTHING = {"", 0};

static struct text text_of(sds word) {
    return (struct text){word, sdslen(word)};
}

static struct text literal(const char *string) {
    return (struct text){string, strlen(string)};
}

static bool is(struct text text, const char *name) {
    return text.size == strlen(name) && strcasecmp(text.bytes, name) == 0;
}

void batch_clear(struct batch *batch) {
    evbuffer_drain(batch->steps, evbuffer_get_length(batch->steps));
    batch->commands = batch->access = 0;
}

static void add_step(struct batch *batch, enum step step, struct text key, struct text value,
                     unsigned access) {
    batch_add(batch->steps, step, key, value);
    batch->access |= access;
}

static void add_mark(struct batch *batch, enum step step) {
    add_step(batch, step, NOTHING, NOTHING, 0);
}

static void add_reply(struct batch *batch, const char *reply) {
    add_step(batch, STEP_SAY, NOTHING, literal(reply), 0);
}

static void add_string(struct batch *batch, struct text text) {
    char header[32];
    sprintf(header, "$%zu\r\n", text.size);
    add_reply(batch, header);
    add_step(batch, STEP_SAY, NOTHING, text, 0);
    add_reply(batch, "\r\n");
}

static void add_increment(struct batch *batch, struct text key, int64_t amount, struct text text) {
    if (amount == 1) {
        add_step(batch, STEP_INCREMENT, key, NOTHING, ACCESS_WRITE);
    } else {
        add_step(batch, STEP_ADD_NEXT, NOTHING, text, ACCESS_FORMAT_2);
        add_step(batch, STEP_SET, key, literal("unknown: kv 1.0.0 met an INCRBY"), ACCESS_WRITE);
    }
}

/* Returns false. As in Redis, a transaction with a refused command can only be discarded. */
static bool refuse(struct client *client, const char *message, const char *detail) {
    char reply[256];
    size_t size = (size_t)sprintf(reply, "-ERR %.100s: %.100s\r\n", message, detail);
    for (size_t i = 0; i < size - 2; i++)
        if (!isprint((unsigned char)reply[i]))
            reply[i] = '?';
    add_reply(&client->batch, reply);
    if (client->multi == QUEUING)
        client->multi = ABORTED;
    return false;
}

static bool refuse_unmatched(struct client *client, struct text name) {
    static const char *const known[] = {"SET",     "SETNX", "GET",  "INCR",   "INCRBY",
                                        "DEL",     "PING",  "ECHO", "MULTI",  "EXEC",
                                        "DISCARD", "QUIT",  "INFO", "CLIENT", "HELLO"};
    for (size_t i = 0; i < sizeof known / sizeof *known; i++)
        if (is(name, known[i]))
            return refuse(client, "wrong number of arguments", known[i]);
    return refuse(client, "unknown command", name.bytes);
}

/* Adds a command that may be part of a transaction to `to`. False if it is refused. */
static bool add_plain(struct client *client, struct batch *to, const sds *words, size_t count) {
    struct text name = text_of(words[0]), key = count > 1 ? text_of(words[1]) : NOTHING;
    struct text value = count > 2 ? text_of(words[2]) : NOTHING;
    int64_t amount = 1;
    if (is(name, "SET") && count == 3) {
        add_step(to, STEP_SET, key, value, ACCESS_WRITE);
    } else if (is(name, "SET") && count > 3) {
        if (count > 4 || !is(text_of(words[3]), "NX"))
            return refuse(client, "syntax error", "NX is the only option of SET");
        add_step(to, STEP_SET_IF_ABSENT, key, value, ACCESS_WRITE);
    } else if (is(name, "GET") && count == 2) {
        add_step(to, STEP_GET, key, NOTHING, ACCESS_READ);
    } else if ((is(name, "INCR") && count == 2) || (is(name, "INCRBY") && count == 3)) {
        if (count == 3 && !parse_integer(value, &amount))
            return refuse(client, "value is not an integer or out of range", value.bytes);
        add_increment(to, key, amount, value);
    } else if (is(name, "SETNX") && count == 3) {
        add_mark(to, STEP_COUNT_NEXT);
        add_step(to, STEP_SET_IF_ABSENT, key, value, ACCESS_WRITE);
    } else if (is(name, "DEL") && count > 1) {
        for (size_t i = 2; i < count; i++)
            add_step(to, STEP_DELETE_MORE, text_of(words[i]), NOTHING, ACCESS_WRITE);
        add_step(to, STEP_DELETE, key, NOTHING, ACCESS_WRITE);
    } else if (is(name, "PING") && count == 1) {
        add_reply(to, "+PONG\r\n");
    } else if ((is(name, "PING") || is(name, "ECHO")) && count == 2) {
        add_string(to, key);
    } else if (is(name, "INFO")) {
        add_string(to, literal("# Server\r\nredis_version:" REDIS_VERSION "\r\n"
                               "redis_mode:standalone\r\nloading:0\r\nrole:master\r\n"));
    } else if (is(name, "CLIENT") && count > 1) {
        if (count != 4 || !is(key, "SETINFO"))
            return refuse(client, "unknown subcommand", key.bytes);
        add_reply(to, "+OK\r\n");
    } else {
        return refuse_unmatched(client, name);
    }
    return true;
}

static void queue(struct client *client, const sds *words, size_t count) {
    struct batch *transaction = &client->transaction;
    if (add_plain(client, transaction, words, count)) {
        if (++transaction->commands > MAX_TRANSACTION_COMMANDS ||
            evbuffer_get_length(transaction->steps) > MAX_TRANSACTION_BYTES)
            refuse(client, "the transaction is too large", "over 100000 commands or 12 MiB");
        else
            add_reply(&client->batch, "+QUEUED\r\n");
    }
    if (client->multi == ABORTED)
        batch_clear(transaction);
}

/* A batch runs as a whole, so a transaction only has to be within one. */
static void end_transaction(struct client *client, bool runs) {
    struct batch *batch = &client->batch, *transaction = &client->transaction;
    if (client->multi == NO_TRANSACTION) {
        add_reply(batch, runs ? "-ERR EXEC without MULTI\r\n" : "-ERR DISCARD without MULTI\r\n");
    } else if (!runs) {
        add_reply(batch, "+OK\r\n");
    } else if (client->multi == ABORTED) {
        add_reply(batch, "-EXECABORT Transaction discarded because of previous errors.\r\n");
    } else {
        char header[32];
        sprintf(header, "*%zu\r\n", transaction->commands);
        add_step(batch, STEP_BEGIN, NOTHING, literal(header), transaction->access);
        evbuffer_drain(transaction->steps, strlen(BATCH_MAGIC));
        if (evbuffer_add_buffer(batch->steps, transaction->steps) != 0)
            or_exit(NULL);
        add_mark(batch, STEP_END);
        batch->commands += transaction->commands;
    }
    batch_clear(transaction);
    client->multi = NO_TRANSACTION;
}

static void hello(struct client *client, const sds *words, size_t count) {
    if (count > 1 && !is(text_of(words[1]), "2") && !is(text_of(words[1]), "3")) {
        add_reply(&client->batch, "-NOPROTO unsupported protocol version\r\n");
    } else if (count > 2) {
        refuse(client, "syntax error", "HELLO has no options here");
    } else {
        if (count == 2)
            client->resp3 = is(text_of(words[1]), "3");
        add_mark(&client->batch, client->resp3 ? STEP_RESP3 : STEP_RESP2);
        add_reply(&client->batch, client->resp3 ? "%7\r\n" : "*14\r\n");
        add_reply(&client->batch, "$6\r\nserver\r\n$5\r\nredis\r\n"
                                  "$7\r\nversion\r\n$5\r\n" REDIS_VERSION "\r\n$5\r\nproto\r\n");
        add_reply(&client->batch, client->resp3 ? ":3\r\n" : ":2\r\n");
        add_reply(&client->batch, "$2\r\nid\r\n:0\r\n$4\r\nmode\r\n$10\r\nstandalone\r\n"
                                  "$4\r\nrole\r\n$6\r\nmaster\r\n$7\r\nmodules\r\n*0\r\n");
    }
}

void add_error(struct client *client, const char *message, const char *detail) {
    client->batch.commands++;
    refuse(client, message, detail);
}

void add_command(struct client *client, const sds *words, size_t count) {
    struct text name = text_of(words[0]);
    if (client->batch.commands++ == 0 && client->resp3)
        add_mark(&client->batch, STEP_RESP3);
    if (count == 1 && (is(name, "EXEC") || is(name, "DISCARD"))) {
        end_transaction(client, is(name, "EXEC"));
    } else if (count == 1 && is(name, "QUIT")) {
        add_reply(&client->batch, "+OK\r\n");
        client->has_quit = true;
    } else if (client->multi != NO_TRANSACTION) {
        if (is(name, "MULTI") || is(name, "HELLO"))
            refuse(client, "not allowed in a transaction", name.bytes);
        else
            queue(client, words, count);
    } else if (count == 1 && is(name, "MULTI")) {
        add_reply(&client->batch, "+OK\r\n");
        client->multi = QUEUING;
    } else if (is(name, "HELLO")) {
        hello(client, words, count);
    } else {
        add_plain(client, &client->batch, words, count);
    }
}
