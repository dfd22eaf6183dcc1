/* What all the programs share: one node on one event loop, which SIGINT and SIGTERM stop. */
#ifndef SAMPLE_PROGRAM_H
#define SAMPLE_PROGRAM_H

#include "cli.h"

#include <event2/event.h>
#include <fpaxos.h>
#include <stdlib.h>

extern struct program {
    const char *config_path;
    const char *tls_ca, *tls_cert, *tls_key;
    bool verbose; /* a tool logs more than errors */
    uint64_t id;
    struct event_base *base;
    struct fpaxos_node *node;
    bool stopping;
    bool signalled;
} program;

/* Rows for a table of arguments. */
/* clang-format off */
#define ID_ARGUMENT \
    {.name = "ID", .number = &program.id, .max = 127, .help = "this node's id in the config file"}
#define CONFIG_ARGUMENT {.name = "CONF", .text = &program.config_path, .help = "the config file"}
#define OPTIONAL_CONFIG_ARGUMENT \
    {.name = "[CONF]", .text = &program.config_path, \
     .help = "the config file (default ../paxos.conf)"}
#define TLS_ARGUMENTS \
    {"--tls-ca", "FILE", "use this in place of the config's tls-ca", .text = &program.tls_ca}, \
    {"--tls-cert", "FILE", "the same for tls-cert", .text = &program.tls_cert}, \
    {"--tls-key", "FILE", "the same for tls-key", .text = &program.tls_key}
#define TOOL_ARGUMENTS TLS_ARGUMENTS, \
    {.name = "--verbose", .flag = &program.verbose, .help = "log what the library is doing"}
/* clang-format on */

/* Options for program.id, whose error callback stops the program. */
struct fpaxos_options *program_options(enum fpaxos_role role);
/* Opens program.node and frees the options, or exits saying why not. */
void program_open(struct fpaxos_options *options);
/* The same for a tool, which logs only errors and may watch any kind of descriptor. */
void program_open_tool(struct fpaxos_options *options);
/* Runs until program_stop or a signal, on which a leader first hands over. Then closes the node,
 * and returns the exit status. */
int program_run(void);
/* The first call decides the exit status. */
void program_stop(int status);
/* Frees the loop and the events of program_event. Returns what cli_finish does. */
int program_finish(int status);

/* An event that the program owns. Exits if memory is short. */
struct event *program_event(int descriptor, short what, event_callback_fn callback);
/* Adds an event, to fire after that time at the latest; 0 sets no time. Exits on failure. */
void program_await(struct event *event, double seconds);
/* Waits until standard output takes more. False if a signal has come and it does not. */
bool program_await_output(void);

/* Opening a node does this. Call it before anything else opens a descriptor. */
void program_reserve_standard_streams(void);

/* Returns `allocation`, or exits if it is NULL. */
void *or_exit(void *allocation);
unsigned milliseconds(double seconds);

#endif
