#include "paxos/format/round_trips.h"

struct blob *round_trips_encode(const struct round_trips *trips,
                                const struct membership *membership) {
    struct encoder encoder = {0};
    put_varint(&encoder, membership->revision);
    for (int id = 0; id < membership->acceptor_count; id++)
        put_varint(&encoder, trips->acceptors[id]);
    for (int id = 0; id < membership->proposer_count; id++)
        put_varint(&encoder, trips->proposers[id]);
    return encoder_finish(&encoder);
}

bool round_trips_decode(struct round_trips *trips, const struct blob *blob,
                        const struct membership *membership) {
    if (!blob)
        return false;
    struct decoder decoder = decoder_of(blob);
    if (get_varint(&decoder) != membership->revision)
        return false;
    for (int id = 0; id < membership->acceptor_count; id++)
        trips->acceptors[id] = (uint32_t)get_varint(&decoder);
    for (int id = 0; id < membership->proposer_count; id++)
        trips->proposers[id] = (uint32_t)get_varint(&decoder);
    return decoder_finished(&decoder);
}
