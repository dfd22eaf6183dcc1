/* What a new cluster takes over from a copy of an acceptor's log. */
#include "evpaxos/config/config.h"
#include "paxos/format/acceptor_record.h"
#include "paxos/format/ballot.h"
#include "paxos/format/batch.h"
#include "paxos/log/log_state.h"
#include "paxos/log/refound.h"
#include "unit/store/rig.h"

#include <evpaxos/config.h>

#include <string.h>

enum { OLD_CLUSTER = 77, EPOCH = 3 };

static struct evpaxos_config *config;
static struct store_request copy, founding;

static void add(uint64_t slot, uint64_t ballot, struct blob *batch) {
    assert_true(entry_list_add(&copy.load.entries, (struct entry){slot, ballot, batch}));
    blob_release(batch);
}

static void add_value(uint64_t slot, uint64_t index, uint64_t ballot, unsigned flags) {
    static const uint8_t value[] = {1, 'v'};
    struct encoder encoder = {0};
    batch_put_header(&encoder, &(struct batch){flags, ballot, index, 1, {0}});
    batch_put_client_batch(
        &encoder, &(struct client_batch){9, index, 1, {value, value + sizeof value, false}});
    add(slot, ballot, encoder_finish(&encoder));
}

static uint64_t ballot_of(uint32_t round) {
    return ballot_make(EPOCH, round, 0);
}

/* Slot 1 has the membership, slot 2 the chosen value 1, and slot 3 a vote for value 2. */
static int set_up(void **state) {
    (void)state;
    const char *text = "replica 0 127.0.0.1 1\nreplica 1 127.0.0.1 2\n";
    config = config_read_text("test", text, strlen(text), &(struct error){""});
    copy = (struct store_request){.operation = STORE_LOAD, .load = {.chosen = 2}};
    founding = (struct store_request){.operation = STORE_WRITE};
    struct membership *old = membership_copy(config->membership);
    old->cluster = OLD_CLUSTER;
    old->epoch = EPOCH;
    add(1, 1, batch_of_membership((struct batch){BATCH_STARTS_CHAIN, 1, 1, 0, {0}}, old));
    membership_release(old);
    add_value(2, 1, ballot_of(1), BATCH_STARTS_CHAIN);
    add_value(3, 2, ballot_of(1), 0);
    return 0;
}

static int tear_down(void **state) {
    (void)state;
    store_request_clear(&copy);
    store_request_clear(&founding);
    evpaxos_config_free(config);
    return 0;
}

static void assert_takes_over(struct extent expected, uint64_t founding_slot) {
    struct extent extent;
    assert_true(refound_measure(&copy.load, &extent, NULL));
    assert_memory_equal(&extent, &expected, sizeof extent);
    const struct store_write *write = &founding.write;
    assert_true(
        refound(&(struct refounding){config->membership, 5}, &copy.load, &founding.write, NULL));
    assert_int_equal(write->chosen, founding_slot);

    struct log_state state;
    struct acceptor_record record;
    assert_true(log_state_decode(&state, write->checkpoint.state));
    assert_true(acceptor_record_decode(&record, write->acceptor));
    assert_int_equal(state.index, expected.last_index);
    assert_int_equal(state.membership->epoch, EPOCH + 1);
    assert_true(record.restored && !record.incarnation && state.membership->vacant);
    assert_true(record.cluster == state.membership->cluster && record.cluster != OLD_CLUSTER);
    log_state_clear(&state);
}

static void votes_are_kept_up_to_a_gap(void **state) {
    (void)state;
    add_value(5, 3, ballot_of(1), 0);
    assert_takes_over((struct extent){0, 1, 1, 2}, 4);
}

static void a_vote_that_would_be_void_is_dropped(void **state) {
    (void)state;
    add_value(4, 3, ballot_of(2), 0);
    assert_takes_over((struct extent){0, 1, 1, 2}, 4);
}

static void a_vote_of_an_earlier_epoch_is_dropped(void **state) {
    (void)state;
    add_value(4, 3, ballot_make(EPOCH - 1, 9, 0), BATCH_STARTS_CHAIN);
    assert_takes_over((struct extent){0, 1, 1, 2}, 4);
}

static void the_log_goes_on_from_a_snapshot_that_is_ahead_of_it(void **state) {
    (void)state;
    copy.load.snapshot = (struct snapshot){.id = 1, .index = 40};
    assert_takes_over((struct extent){40, 41, 40, 40}, 4);
    assert_int_equal(founding.write.base.slot, 3);
    assert_int_equal(founding.write.base.index, 40);
}

static void a_copy_without_its_chosen_prefix_is_refused(void **state) {
    (void)state;
    struct extent extent;
    struct error error;
    copy.load.chosen = 4;
    assert_false(refound_measure(&copy.load, &extent, &error));
    assert_mentions(error.text, "not consistent");
    copy.load.chosen = 0;
    assert_false(refound_measure(&copy.load, &extent, &error));
    assert_mentions(error.text, "has not joined");
}

#define TEST(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(votes_are_kept_up_to_a_gap),
        TEST(a_vote_that_would_be_void_is_dropped),
        TEST(a_vote_of_an_earlier_epoch_is_dropped),
        TEST(the_log_goes_on_from_a_snapshot_that_is_ahead_of_it),
        TEST(a_copy_without_its_chosen_prefix_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL) != 0;
}
