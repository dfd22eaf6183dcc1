/* Uses LibPaxos3's interface and nothing newer, and compiles as C and as C++. Its config has three
 * acceptors and three proposers, of which the first two pairs are replicas. */
#include <evpaxos.h>
#include <paxos.h>
#include <stdio.h>
#include <stdlib.h>

enum { REPLICAS = 2, VALUES = 200 };

struct reader {
    iid_t last;
    long sum;
};

static struct event_base *base;
static struct evpaxos_replica *replicas[REPLICAS];
static struct reader readers[REPLICAS + 1];
static int finished;

static void require(int condition, const char *what) {
    if (!condition) {
        paxos_log_error("wrong: %s\n", what);
        exit(1);
    }
}

static void deliver(unsigned iid, char *value, size_t size, void *arg) {
    struct reader *reader = (struct reader *)arg;
    require(iid == ++reader->last && size == sizeof(long), "the next value");
    long number = *(long *)value;
    reader->sum += number;
    if (reader == &readers[0] && number > 0) {
        number = -2 * number;
        evpaxos_replica_submit(replicas[0], (char *)&number, sizeof number);
    }
    if (iid == 2 * VALUES && ++finished == REPLICAS + 1)
        event_base_loopexit(base, NULL);
}

static struct bufferevent *connect_to_proposer(const char *path, int id) {
    struct evpaxos_config *config = evpaxos_config_read(path);
    require(config && evpaxos_acceptor_count(config) == 3, "the config");
    struct sockaddr_in acceptor = evpaxos_acceptor_address(config, id);
    struct sockaddr_in proposer = evpaxos_proposer_address(config, id);
    require(ntohs(acceptor.sin_port) == evpaxos_acceptor_listen_port(config, id) &&
                ntohs(proposer.sin_port) == evpaxos_proposer_listen_port(config, id),
            "the ports");
    evpaxos_config_free(config);
    struct bufferevent *connection = bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE);
    require(!bufferevent_socket_connect(connection, (struct sockaddr *)&proposer, sizeof proposer),
            "the connection");
    return connection;
}

int main(int argc, char **argv) {
    require(argc == 2, "the arguments");
    paxos_config.verbosity = PAXOS_LOG_ERROR;
    paxos_config.storage_backend = PAXOS_MEM_STORAGE;
    paxos_config.quorum_1 = paxos_config.group_1 = 2;
    paxos_config.quorum_2 = paxos_config.group_2 = 2;
    base = event_base_new();
    for (int id = 0; id < REPLICAS; id++) {
        replicas[id] = evpaxos_replica_init(id, argv[1], deliver, &readers[id], base);
        require(replicas[id] && evpaxos_replica_count(replicas[id]) == 3, "a replica");
        evpaxos_replica_set_instance_id(replicas[id], 0);
    }
    struct evacceptor *acceptor = evacceptor_init(2, argv[1], base);
    struct evproposer *proposer = evproposer_init(2, argv[1], base);
    struct evlearner *learner = evlearner_init(argv[1], deliver, &readers[REPLICAS], base);
    require(acceptor && proposer && learner, "the separate roles");
    evproposer_set_instance_id(proposer, 0);
    evlearner_set_instance_id(learner, 0);

    struct bufferevent *connection = connect_to_proposer(argv[1], 2);
    for (long number = 1; number <= VALUES; number++)
        paxos_submit(connection, (char *)&number, sizeof number);
    event_base_dispatch(base);
    printf("%ld %ld %ld\n", readers[0].sum, readers[1].sum, readers[2].sum);

    evlearner_send_trim(learner, VALUES);
    evpaxos_replica_send_trim(replicas[0], VALUES);
    bufferevent_free(connection);
    evlearner_free(learner);
    evproposer_free(proposer);
    evacceptor_free(acceptor);
    for (int id = 0; id < REPLICAS; id++)
        evpaxos_replica_free(replicas[id]);
    event_base_free(base);
    return 0;
}
