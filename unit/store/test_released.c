/* Records and sums as release 1.1.0 writes them. Stores and peers of other releases rely on them,
 * so these bytes never change. Whole stores are in unit/cluster/fixtures. */
#include "paxos/format/acceptor_record.h"
#include "paxos/format/batch.h"
#include "paxos/format/round_trips.h"
#include "paxos/log/log_state.h"
#include "unit/store/rig.h"

#define BLOB(literal) blob_copy(literal, sizeof(literal) - 1)

#define PROVISIONAL UINT64_C(0x12345678)
#define FOUNDED UINT64_C(0x9abcdef112345679)

/* Acceptors a:1 and b:2 and the proposer a:1, with Q1 = 2 and Q2 = 1. */
#define RESTORED_MEMBERSHIP                                                                        \
    "\x01\x02\x01\xf8\xac\xd1\x91\x01\x02\x06\x00\x00\x01\x61\x01\x01\x62\x02\x01\x61\x01\x00"     \
    "\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x01\x01\x01\x02\x03\x00\x01"     \
    "\x01\x01\x03\x00"
#define HASHED_CHECKPOINT                                                                          \
    "\x02\x03\x88\x77\x66\x55\x44\x33\x22\x11\x01\x0a\x14\xb8\x17\x81\x02\x04\x30\x01\x02\x01"     \
    "\xf8\xac\xd1\x91\x01\x02\x06\x00\x00\x01\x61\x01\x01\x62\x02\x01\x61\x01\x00\x00\x00\x00"     \
    "\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x01\x01\x01\x02\x03\x00\x01\x01\x01\x03"     \
    "\x00\x01\x4d\x00\x00\x00\x00\x00\x00\x00\x05\x09"
#define RESTORED_ACCEPTOR                                                                          \
    "\x01\x00\x00\x00\x00\x00\x00\x00\x00\xf8\xac\xd1\x91\x01\x81\x02\x00\x01\x00\x00\x00\x00"
#define BATCH "\x01\x81\x02\x15\x01\x4d\x00\x00\x00\x00\x00\x00\x00\x06\x01\x03\x02\x68\x69"

/* Releases both. */
static void assert_same(struct blob *blob, struct blob *expected) {
    assert_blob(blob, expected);
    blob_release(blob);
}

static void a_checkpoint_with_the_logs_hash_opens_whole(void **state) {
    (void)state;
    struct blob *stored = BLOB(HASHED_CHECKPOINT);
    struct log_state log;
    assert_true(log_state_decode(&log, stored));
    assert_true(log.hash.first_slot == 3 && log.hash.sum == UINT64_C(0x1122334455667788));
    assert_true(log.slot == 10 && log.index == 20 && log.bytes == 3000);
    assert_true(log.chain == 0x101 && log.forgotten_slot == 4 && log.sessions.count == 1);
    const struct session *session = log.sessions.oldest;
    assert_true(session->id == 77 && session->last_sequence == 5 && session->last_slot == 9);
    assert_same(membership_encode(log.membership), BLOB(RESTORED_MEMBERSHIP));
    assert_same(log_state_checkpoint(&log, true).state, stored);
    log_state_clear(&log);
}

/* With another sum, an upgraded member would take its own log for a fork. */
static void a_batch_keeps_its_hash_and_its_digest(void **state) {
    (void)state;
    struct blob *batch = BLOB(BATCH);
    assert_true(batch_is_sound(batch, false));
    assert_int_equal(log_hash_of(batch, 11), UINT64_C(0xb7407556fb5fb38e));
    assert_same(batch_digest(batch, 11),
                BLOB("\x01\x81\x02\x15\x01\x8e\xb3\x5f\xfb\x56\x75\x40\xb7"));
    blob_release(batch);
}

static void a_restored_acceptor_awaits_its_founding(void **state) {
    (void)state;
    struct blob *stored = BLOB(RESTORED_ACCEPTOR);
    struct acceptor_record record;
    assert_true(acceptor_record_decode(&record, stored));
    assert_true(record.restored && !record.never_founds && !record.incarnation);
    assert_true(record.cluster == PROVISIONAL && record.promised == 0x101);
    assert_same(acceptor_record_encode(&record), stored);

    stored = BLOB(RESTORED_MEMBERSHIP);
    struct membership *membership = membership_decode(stored->bytes, stored->size);
    blob_release(stored);
    assert_non_null(membership);
    assert_true(membership->cluster == PROVISIONAL && membership_awaits_founding(membership));
    assert_true(membership->epoch == 2 && membership->revision == 6);
    membership_release(membership);

    assert_true(cluster_is_provisional(PROVISIONAL) && !cluster_is_provisional(FOUNDED));
    assert_true(cluster_precedes(PROVISIONAL, FOUNDED));
    assert_false(cluster_precedes(PROVISIONAL + 2, FOUNDED));
}

static void round_trips_keep_their_order(void **state) {
    (void)state;
    struct blob *stored = BLOB(RESTORED_MEMBERSHIP), *sent = BLOB("\x06\x01\xe0\x5d\x03");
    struct membership *membership = membership_decode(stored->bytes, stored->size);
    struct round_trips trips;
    assert_true(round_trips_decode(&trips, sent, membership));
    assert_true(trips.acceptors[0] == 1 && trips.acceptors[1] == 12000 && trips.proposers[0] == 3);
    assert_same(round_trips_encode(&trips, membership), sent);
    membership_release(membership);
    blob_release(stored);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_checkpoint_with_the_logs_hash_opens_whole),
        cmocka_unit_test(a_batch_keeps_its_hash_and_its_digest),
        cmocka_unit_test(a_restored_acceptor_awaits_its_founding),
        cmocka_unit_test(round_trips_keep_their_order),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
