/* LibPaxos3's objects: each is a node, and the older kind of deliver callback. */
#include "evpaxos/config/config.h"
#include "evpaxos/host/host.h"

#include <evpaxos.h>

#include <event2/buffer.h>
#include <stdlib.h>
#include <string.h>

struct classic {
    struct fpaxos_node *node;
    deliver_function deliver;
    void *arg;
    uint64_t dropped;
};

struct evpaxos_replica {
    struct classic classic;
};
struct evlearner {
    struct classic classic;
};
struct evproposer {
    struct classic classic;
};

/* The value is in the host's scratch buffer, so the callback may write to it. */
static void deliver_classic(uint64_t index, const void *value, size_t size, void *arg) {
    const struct classic *classic = arg;
    classic->deliver((unsigned)index, (char *)value, size, classic->arg);
}

static void *classic_init(enum fpaxos_role role, int id, const char *config_path,
                          deliver_function deliver, void *arg, struct event_base *base) {
    char error[FPAXOS_ERROR_SIZE] = "out of memory";
    struct classic *classic = malloc(sizeof *classic);
    if (classic) {
        struct fpaxos_options options = {.role = role, .id = id, .callbacks.arg = classic};
        fpaxos_options_on_deliver(&options, deliver ? deliver_classic : NULL);
        *classic = (struct classic){.deliver = deliver, .arg = arg};
        classic->node = fpaxos_open(base, config_path, &options, error, sizeof error);
        if (classic->node)
            return classic;
    }
    free(classic);
    paxos_log_error("%s", error);
    return NULL;
}

static void classic_free(void *object) {
    struct classic *classic = object;
    if (classic)
        fpaxos_close(classic->node);
    free(classic);
}

/* An iid wraps after 2^32 values, and then stands for the last delivered index that ends in it. */
static void classic_trim(struct fpaxos_node *node, unsigned iid) {
    uint64_t last = node->delivered;
    fpaxos_trim(node, last > UINT32_MAX ? last - (uint32_t)(last - iid) : iid);
}

struct evpaxos_replica *evpaxos_replica_init(int id, const char *config_path,
                                             deliver_function deliver, void *arg,
                                             struct event_base *base) {
    return classic_init(FPAXOS_REPLICA, id, config_path, deliver, arg, base);
}

void evpaxos_replica_free(struct evpaxos_replica *replica) {
    classic_free(replica);
}

void evpaxos_replica_submit(struct evpaxos_replica *replica, char *value, int size) {
    struct classic *classic = &replica->classic;
    enum fpaxos_result result =
        size < 0
            ? FPAXOS_INVALID
            : requests_submit_or_hold(classic->node, value, (size_t)size, (struct completion){0});
    if (result == FPAXOS_OK)
        return;
    /* The 1st, 2nd, 4th, ... so that a flood of submits is no flood of lines. */
    uint64_t dropped = ++classic->dropped;
    if ((dropped & (dropped - 1)) == 0)
        host_log(classic->node, LEVEL_ERROR,
                 "dropped a submitted value of %d bytes (%" PRIu64 " values so far): %s", size,
                 dropped, fpaxos_result_text(result));
}

void evpaxos_replica_set_instance_id(struct evpaxos_replica *replica, unsigned iid) {
    fpaxos_resume_after(replica->classic.node, iid);
}

void evpaxos_replica_send_trim(struct evpaxos_replica *replica, unsigned iid) {
    classic_trim(replica->classic.node, iid);
}

int evpaxos_replica_count(struct evpaxos_replica *replica) {
    return node_view(replica->classic.node->core).membership->acceptor_count;
}

struct fpaxos_node *evpaxos_replica_node(struct evpaxos_replica *replica) {
    return replica->classic.node;
}

struct evlearner *evlearner_init(const char *config_path, deliver_function deliver, void *arg,
                                 struct event_base *base) {
    return classic_init(FPAXOS_LEARNER, -1, config_path, deliver, arg, base);
}

void evlearner_free(struct evlearner *learner) {
    classic_free(learner);
}

void evlearner_set_instance_id(struct evlearner *learner, unsigned iid) {
    fpaxos_resume_after(learner->classic.node, iid);
}

void evlearner_send_trim(struct evlearner *learner, unsigned iid) {
    classic_trim(learner->classic.node, iid);
}

struct fpaxos_node *evlearner_node(struct evlearner *learner) {
    return learner->classic.node;
}

struct evacceptor *evacceptor_init(int id, const char *config_path, struct event_base *base) {
    return classic_init(FPAXOS_ACCEPTOR, id, config_path, NULL, NULL, base);
}

void evacceptor_free(struct evacceptor *acceptor) {
    classic_free(acceptor);
}

struct evproposer *evproposer_init(int id, const char *config_path, struct event_base *base) {
    return classic_init(FPAXOS_PROPOSER, id, config_path, NULL, NULL, base);
}

void evproposer_free(struct evproposer *proposer) {
    classic_free(proposer);
}

void evproposer_set_instance_id(struct evproposer *proposer, unsigned iid) {
    (void)proposer, (void)iid;
}

struct fpaxos_node *evproposer_node(struct evproposer *proposer) {
    return proposer->classic.node;
}

/* The MessagePack array [8, <bin value>], up to the value's bytes. Returns its size. */
static size_t submit_header(uint8_t header[7], uint32_t size) {
    int order = size > UINT16_MAX ? 2 : size > UINT8_MAX; /* bin 8, bin 16 or bin 32 */
    size_t used = 0;
    header[used++] = 0x92;
    header[used++] = 8;
    header[used++] = (uint8_t)(0xc4 + order);
    for (int byte = (1 << order) - 1; byte >= 0; byte--)
        header[used++] = (uint8_t)(size >> 8 * byte);
    return used;
}

/* In one piece, since half a frame would spoil all that follow. */
static bool append_submit(struct evbuffer *output, const char *value, size_t size) {
    uint8_t header[7];
    size_t header_size = submit_header(header, (uint32_t)size);
    struct evbuffer_iovec space;
    if (evbuffer_reserve_space(output, (ev_ssize_t)(header_size + size), &space, 1) != 1)
        return false;
    memcpy(space.iov_base, header, header_size);
    if (size)
        memcpy((uint8_t *)space.iov_base + header_size, value, size);
    space.iov_len = header_size + size;
    return evbuffer_commit_space(output, &space, 1) == 0;
}

void paxos_submit(struct bufferevent *connection, char *value, int size) {
    if (size < 0 || size > FPAXOS_MAX_VALUE_SIZE || (size && !value)) {
        paxos_log_error("dropped a submitted value of %d bytes: a value has 0 bytes to 16 MiB",
                        size);
        return;
    }
    bufferevent_lock(connection);
    bool added = append_submit(bufferevent_get_output(connection), value, (size_t)size);
    bufferevent_unlock(connection);
    if (!added)
        paxos_log_error("dropped a submitted value of %d bytes: out of memory", size);
}
