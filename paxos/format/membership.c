#include "paxos/format/membership.h"

#include "paxos/format/ballot.h"

#include <stdlib.h>
#include <string.h>

struct membership *membership_new(int acceptor_count, int proposer_count) {
    size_t addresses = (size_t)acceptor_count + (size_t)proposer_count;
    struct membership *membership =
        calloc(1, sizeof *membership + addresses * sizeof(struct address));
    if (!membership)
        return NULL;
    membership->references = 1;
    membership->acceptor_count = acceptor_count;
    membership->proposer_count = proposer_count;
    membership->acceptors = (struct address *)(membership + 1);
    membership->proposers = membership->acceptors + acceptor_count;
    return membership;
}

struct membership *membership_copy(const struct membership *membership) {
    struct blob *encoded = membership_encode(membership);
    struct membership *copy = encoded ? membership_decode(encoded->bytes, encoded->size) : NULL;
    blob_release(encoded);
    return copy;
}

struct membership *membership_retain(struct membership *membership) {
    membership->references++;
    return membership;
}

void membership_release(struct membership *membership) {
    if (!membership || --membership->references)
        return;
    if (membership->quorums)
        quorum_system_free(membership->quorums);
    free(membership);
}

static int address_count(const struct membership *membership) {
    return membership->acceptor_count + membership->proposer_count;
}

struct blob *membership_encode(const struct membership *membership) {
    struct encoder encoder = {0};
    put_version(&encoder);
    put_varint(&encoder, (uint64_t)membership->acceptor_count);
    put_varint(&encoder, (uint64_t)membership->proposer_count);
    put_varint(&encoder, membership->cluster);
    put_varint(&encoder, membership->epoch);
    put_varint(&encoder, membership->revision);
    put_varint(&encoder, membership->registry.low);
    put_varint(&encoder, membership->registry.high);
    for (int i = 0; i < address_count(membership); i++) {
        const struct address *address = &membership->acceptors[i];
        put_sized(&encoder, address->host, strlen(address->host));
        put_varint(&encoder, address->port);
    }
    for (int id = 0; id < membership->acceptor_count; id++)
        put_u64(&encoder, membership->incarnations[id]);
    quorum_system_encode(membership->quorums, &encoder);
    return encoder_finish(&encoder);
}

static bool decode_address(struct decoder *decoder, struct address *address) {
    size_t size;
    const uint8_t *host = get_sized(decoder, &size);
    uint64_t port = get_varint(decoder);
    if (!size || size > MAX_HOST || port > UINT16_MAX)
        return false;
    /* Hosts go into log lines as they are. */
    for (size_t i = 0; i < size; i++)
        if (host[i] <= ' ' || host[i] > '~')
            return false;
    memcpy(address->host, host, size);
    address->port = (uint16_t)port;
    return true;
}

static bool decode_body(struct decoder *decoder, struct membership *membership) {
    membership->cluster = get_varint(decoder);
    membership->epoch = get_varint(decoder);
    membership->revision = get_varint(decoder);
    membership->registry.low = get_varint(decoder);
    membership->registry.high = get_varint(decoder);
    membership->announce = !set_is_empty(membership->registry);
    if (membership->epoch > MAX_EPOCH ||
        !set_covers(set_of_first(membership->acceptor_count), membership->registry))
        return false;
    for (int i = 0; i < address_count(membership); i++)
        if (!decode_address(decoder, &membership->acceptors[i]))
            return false;
    membership->vacant = true;
    for (int id = 0; id < membership->acceptor_count; id++) {
        membership->incarnations[id] = get_u64(decoder);
        membership->vacant &= !membership->incarnations[id];
    }
    membership->quorums = quorum_system_decode(membership->acceptor_count, decoder);
    return membership->quorums && decoder_finished(decoder);
}

struct membership *membership_decode(const uint8_t *bytes, size_t size) {
    struct decoder decoder = {bytes, bytes + size, false};
    expect_version(&decoder);
    uint64_t acceptors = get_varint(&decoder);
    uint64_t proposers = get_varint(&decoder);
    if (!acceptors || acceptors > MAX_ACCEPTORS || proposers > MAX_PROPOSERS)
        return NULL;
    struct membership *membership = membership_new((int)acceptors, (int)proposers);
    if (membership && decode_body(&decoder, membership))
        return membership;
    membership_release(membership);
    return NULL;
}

uint64_t membership_fingerprint(const struct membership *membership) {
    const uint64_t parts[] = {quorum_system_fingerprint(membership->quorums),
                              (uint64_t)membership->acceptor_count, membership->registry.low,
                              membership->registry.high};
    uint64_t hash = 0;
    for (size_t i = 0; i < sizeof parts / sizeof *parts; i++)
        hash = random_next(&(struct random){hash ^ parts[i]});
    return hash | 1;
}

bool membership_same_layout(const struct membership *a, const struct membership *b) {
    if (a->acceptor_count != b->acceptor_count || a->proposer_count != b->proposer_count ||
        membership_fingerprint(a) != membership_fingerprint(b))
        return false;
    for (int i = 0; i < address_count(a); i++)
        if (!address_equals(&a->acceptors[i], &b->acceptors[i]))
            return false;
    return true;
}

bool membership_can_elect(const struct membership *membership, bool announce,
                          struct acceptor_set seated, struct acceptor_set accepting) {
    bool q1 = quorum_reached(membership->quorums, PHASE_1, seated);
    bool q2 = quorum_reached(membership->quorums, PHASE_2, accepting);
    return announce ? quorum_is_majority(seated, membership->registry) && (q1 || q2) : q1 && q2;
}

bool membership_needs_every_vote(const struct membership *membership) {
    struct acceptor_set everyone = set_of_first(membership->acceptor_count);
    if (membership_awaits_founding(membership) || membership->announce ||
        membership->acceptor_count == 1)
        return false;
    FOR_EACH_ACCEPTOR (id, everyone)
        if (quorum_reached(membership->quorums, PHASE_2, set_minus(everyone, set_of(id))))
            return false;
    return true;
}

bool address_equals(const struct address *a, const struct address *b) {
    return a->port == b->port && !strcmp(a->host, b->host);
}
