/* The core's encodings: batches, checkpoints and the announcement registry. */
#include "paxos/format/announcements.h"
#include "paxos/log/log_state.h"
#include "unit/core/scene.h"

/* One run of one value, "v", for each session. */
static struct blob *batch_of(struct batch header, const uint64_t *sessions) {
    static const uint8_t value[] = {1, 'v'};
    struct encoder encoder = {0};
    batch_put_header(&encoder, &header);
    for (uint64_t i = 0; i < header.count; i++)
        batch_put_client_batch(
            &encoder, &(struct client_batch){sessions[i], 1, 1, {value, value + 2, false}});
    struct blob *blob = encoder_finish(&encoder);
    INVARIANT(blob);
    return blob;
}

static void a_cut_batch_is_never_sound(void **state) {
    (void)state;
    struct blob *batch =
        batch_of((struct batch){.creator = 9, .first_index = 1, .count = 2}, (uint64_t[]){7, 8});
    assert_true(batch_is_sound(batch, false));
    assert_false(batch_is_sound(batch, true));
    while (batch->size--)
        assert_false(batch_is_sound(batch, false));
    blob_release(batch);
}

static void values_are_sound_only_with_their_exact_count_and_size(void **state) {
    (void)state;
    static const size_t sizes[] = {3, 3, 3, 0, 0, 0, 127, 127, 128, 128, 1, 1, 1};
    static const uint8_t zeroes[128];
    enum { COUNT = sizeof sizes / sizeof *sizes };
    struct encoder encoder = {0};
    size_t ends[COUNT + 2] = {0};
    for (size_t i = 0; i < COUNT; i++) {
        put_sized(&encoder, zeroes, sizes[i]);
        ends[i + 1] = blob_size(encoder.blob);
    }
    struct blob *blob = encoder_finish(&encoder);
    for (size_t size = 0; size <= blob->size; size++)
        for (size_t count = 0; count <= COUNT + 1; count++)
            assert_int_equal(
                values_are_sound((struct decoder){blob->bytes, blob->bytes + size, false}, count),
                count <= COUNT && size == ends[count]);
    blob_release(blob);
}

static void an_outline_keeps_one_sessions_place(void **state) {
    (void)state;
    struct blob *batch = batch_of((struct batch){.creator = 9, .first_index = 1, .count = 4},
                                  (uint64_t[]){5, 6, 7, 8});
    struct blob *outline = batch_outline(batch, 7);
    assert_true(batch_is_sound(outline, true));
    struct batch runs = batch_open(outline);
    const uint64_t expected[][2] = {{0, 2}, {7, 1}, {0, 1}};
    struct client_batch client_batch;
    for (size_t i = 0; i < 3; i++) {
        assert_true(batch_next_client_batch(&runs, &client_batch));
        assert_int_equal(client_batch.session, expected[i][0]);
        assert_int_equal(client_batch.count, expected[i][1]);
        assert_ptr_equal(client_batch.values.at, client_batch.values.end);
    }
    assert_false(batch_next_client_batch(&runs, &client_batch));
    blob_release(outline);
    blob_release(batch);
}

static void a_checkpoint_remembers_which_sessions_were_dropped(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(1, NULL);
    struct log_state log = {.membership = membership_retain(scene->membership)}, copy;
    for (uint64_t session = 1; session <= 3; session++) {
        struct blob *batch =
            batch_of((struct batch){.creator = 9, .first_index = session, .count = 1}, &session);
        assert_true(log_state_apply(&log, batch, 2));
        blob_release(batch);
    }
    struct checkpoint checkpoint = log_state_checkpoint(&log, false);
    assert_true(log_state_decode(&copy, checkpoint.state));
    assert_int_equal(copy.index, 3);
    assert_int_equal(copy.forgotten_slot, 1);
    assert_null(sessions_find(&copy.sessions, 1));
    assert_int_equal(copy.sessions.oldest->id, 2);
    assert_true(membership_same_layout(copy.membership, log.membership));
    log_state_clear(&copy);
    while (checkpoint.state->size--)
        assert_false(log_state_decode(&copy, checkpoint.state));
    blob_release(checkpoint.state);
    log_state_clear(&log);
    scene_free(scene);
}

static void what_a_later_version_wrote_is_not_misread(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(1, NULL);
    struct blob *batch = batch_of((struct batch){.flags = 8, .count = 1}, (uint64_t[]){7});
    assert_false(batch_is_sound(batch, false));
    blob_release(batch);

    batch = batch_of_membership((struct batch){0}, scene->membership);
    assert_true(batch_is_sound(batch, false));
    batch->bytes[batch_open(batch).body.at - batch->bytes]++;
    assert_false(batch_is_sound(batch, false));
    blob_release(batch);

    struct log_state log = {.membership = scene->membership};
    struct blob *checkpoint = log_state_checkpoint(&log, false).state;
    checkpoint->bytes[0]++;
    assert_false(log_state_decode(&log, checkpoint));
    blob_release(checkpoint);
    scene_free(scene);
}

static void a_full_registry_demands_everyone_until_a_retirement(void **state) {
    (void)state;
    struct announcements list = {0};
    struct acceptor_set everyone = set_of_first(64);
    for (int id = 0; id <= MAX_ANNOUNCEMENTS; id++) {
        assert_true(announcements_met(&list, set_of_first(id), everyone));
        announcements_add(&list, (struct announce){5, (uint64_t)id + 1, set_of(id)});
        assert_false(announcements_met(&list, set_of_first(id), everyone));
    }
    assert_false(announcements_met(&list, set_of_first(63), everyone));
    assert_true(announcements_met(&list, everyone, everyone));
    assert_true(announcements_retire(&list, 6, 1, 40));
    announcements_add(&list, (struct announce){6, 1, set_of(3)});
    announcements_add(&list, (struct announce){5, 99, set_of(4)});
    assert_true(announcements_met(&list, set_of(3), everyone));
    assert_false(announcements_met(&list, set_of(4), everyone));
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_cut_batch_is_never_sound),
        cmocka_unit_test(values_are_sound_only_with_their_exact_count_and_size),
        cmocka_unit_test(an_outline_keeps_one_sessions_place),
        cmocka_unit_test(a_checkpoint_remembers_which_sessions_were_dropped),
        cmocka_unit_test(what_a_later_version_wrote_is_not_misread),
        cmocka_unit_test(a_full_registry_demands_everyone_until_a_retirement),
    };
    return scene_main(tests, count, arguments);
}
