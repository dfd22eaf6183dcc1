/* LibPaxos3's interface, as a thin layer over <fpaxos.h>, whose threading rules apply.
 * An init function that fails logs why and returns NULL. */
#ifndef EVPAXOS_H
#define EVPAXOS_H

#include <evpaxos/config.h>
#include <evpaxos/paxos.h>
#include <fpaxos/export.h>

#include <event2/bufferevent.h>
#include <event2/event.h>
#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

struct evpaxos_replica;
struct evlearner;
struct evacceptor;
struct evproposer;
struct fpaxos_node;

/* `iid` counts values from 1 with no gap. `value` is writable, is aligned as malloc aligns, and
 * holds until the callback returns. */
typedef void (*deliver_function)(unsigned iid, char *value, size_t size, void *arg);

/* `deliver` may be NULL. */
FPAXOS_API struct evpaxos_replica *evpaxos_replica_init(int id, const char *config_path,
                                                        deliver_function deliver, void *arg,
                                                        struct event_base *base);
FPAXOS_API void evpaxos_replica_free(struct evpaxos_replica *replica);
/* Keeps the value until it is chosen. With 1 GiB waiting, it logs an error and drops the value. */
FPAXOS_API void evpaxos_replica_submit(struct evpaxos_replica *replica, char *value, int size);
/* Delivers from iid + 1 on. Call it before the loop runs. */
FPAXOS_API void evpaxos_replica_set_instance_id(struct evpaxos_replica *replica, unsigned iid);
/* Lets every acceptor drop the values up to `iid`. */
FPAXOS_API void evpaxos_replica_send_trim(struct evpaxos_replica *replica, unsigned iid);
/* How many acceptors the cluster has. */
FPAXOS_API int evpaxos_replica_count(struct evpaxos_replica *replica);

FPAXOS_API struct evlearner *evlearner_init(const char *config_path, deliver_function deliver,
                                            void *arg, struct event_base *base);
FPAXOS_API void evlearner_free(struct evlearner *learner);
FPAXOS_API void evlearner_set_instance_id(struct evlearner *learner, unsigned iid);
FPAXOS_API void evlearner_send_trim(struct evlearner *learner, unsigned iid);

FPAXOS_API struct evacceptor *evacceptor_init(int id, const char *config_path,
                                              struct event_base *base);
FPAXOS_API void evacceptor_free(struct evacceptor *acceptor);

FPAXOS_API struct evproposer *evproposer_init(int id, const char *config_path,
                                              struct event_base *base);
FPAXOS_API void evproposer_free(struct evproposer *proposer);
/* A hint that is not needed: a proposer finds the end of the log by itself. */
FPAXOS_API void evproposer_set_instance_id(struct evproposer *proposer, unsigned iid);

/* Writes a value to a connection that the caller made to any proposer. Nothing comes back. */
FPAXOS_API void paxos_submit(struct bufferevent *connection, char *value, int size);

/* The node inside, for the functions of <fpaxos.h> other than fpaxos_close. */
FPAXOS_API struct fpaxos_node *evpaxos_replica_node(struct evpaxos_replica *replica);
FPAXOS_API struct fpaxos_node *evlearner_node(struct evlearner *learner);
FPAXOS_API struct fpaxos_node *evproposer_node(struct evproposer *proposer);

#ifdef __cplusplus
}
#endif

#endif
