/* A replica with a picker of its own, for configs that say `quorum-picker local-zone`. */
#include "program.h"

#include <fpaxos/quorum.h>

static uint64_t zone_size = 3;

/* Its own acceptor, then the rest of its zone, then the other zones, the nearest first. */
static uint64_t distance(const struct fpaxos_pick *pick, int id) {
    if (id == fpaxos_pick_own_acceptor(pick))
        return 0;
    uint64_t latency = fpaxos_pick_latency_us(pick, id);
    bool local = (uint64_t)id / zone_size == program.id / zone_size;
    return (local ? 0 : UINT64_MAX / 2) + (latency ? latency : UINT32_MAX);
}

static void prefer_local_zone(struct fpaxos_pick *pick, void *arg) {
    (void)arg;
    int ids[FPAXOS_MAX_ACCEPTORS], count = fpaxos_pick_acceptor_count(pick);
    for (int id = 0; id < count; id++) {
        int at = id;
        for (; at > 0 && distance(pick, ids[at - 1]) > distance(pick, id); at--)
            ids[at] = ids[at - 1];
        ids[at] = id;
    }
    fpaxos_pick_prefer(pick, ids, (size_t)count);
}

int main(int argc, char **argv) {
    const struct cli_argument arguments[] = {
        ID_ARGUMENT,
        OPTIONAL_CONFIG_ARGUMENT,
        {"--zone-size", "N", "ids fill zones of this size in turn (default 3)",
         .number = &zone_size, .min = 1, .max = FPAXOS_MAX_ACCEPTORS},
        TLS_ARGUMENTS,
        {0},
    };
    cli_parse("zone_picker", "Run a replica that offers `quorum-picker local-zone`.", arguments,
              argc, argv);

    char error[FPAXOS_ERROR_SIZE];
    if (!fpaxos_register_picker("local-zone", prefer_local_zone, NULL, error, sizeof error))
        return cli_fail("%s", error);
    program_open(program_options(FPAXOS_REPLICA));
    return program_finish(program_run());
}
