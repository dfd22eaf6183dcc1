// Lets an exception leave a callback, twice: the second node needs the port of the first.
#include <cstdio>
#include <event2/event.h>
#include <fpaxos.h>
#include <stdexcept>

static void deliver(uint64_t, const void *, size_t, void *) {
    throw std::runtime_error("caught");
}

int main(int argc, char **argv) {
    for (int round = 0; round < 2 && argc == 2; round++) {
        event_base *base = event_base_new();
        fpaxos_options *options = fpaxos_options_new(FPAXOS_REPLICA, 0, nullptr);
        fpaxos_options_on_deliver(options, deliver);
        fpaxos_node *node = fpaxos_open(base, argv[1], options, nullptr, 0);
        fpaxos_options_free(options);
        if (!node)
            return 1;
        fpaxos_submit(node, "x", 1, 0, nullptr, nullptr);
        try {
            event_base_dispatch(base);
        } catch (const std::runtime_error &error) {
            std::puts(error.what());
        }
        std::puts(fpaxos_result_text(fpaxos_submit(node, "x", 1, 0, nullptr, nullptr)));
        fpaxos_close(node);
        event_base_free(base);
    }
}
