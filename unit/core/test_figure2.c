/* The two executions of the paper's Figure 2: four acceptors, Q1 = 3, Q2 = 2. */
#include "unit/core/scene.h"

enum { A1, A2, A3, A4, P1, P2 };

#define PHASES (TYPE(PREPARE) | TYPE(PROMISE) | TYPE(ACCEPT) | TYPE(VOTE))

/* P1 has finished phase 1 and proposes `a` to A1 and A2. */
static struct scene *p1_proposes_a(void) {
    struct scene *scene = scene_roles(4, 2, "2");
    scene_submit(scene, P1, "a");
    assert_true(carries(scene_peek(scene, MESSAGE_ACCEPT, P1, A1)->blob, "a"));
    assert_true(carries(scene_peek(scene, MESSAGE_ACCEPT, P1, A2)->blob, "a"));
    assert_null(scene_peek(scene, MESSAGE_ACCEPT, P1, A3));
    assert_null(scene_peek(scene, MESSAGE_ACCEPT, P1, A4));
    return scene;
}

/* With P1 out of earshot, P2 prepares A2, A3 and A4. Their promises are left waiting. */
static void p2_prepares(struct scene *scene) {
    scene_cut(scene, P1, ANYONE, true);
    scene_cut(scene, P2, A1, true);
    for (int ms = 0; !scene_peek(scene, MESSAGE_PREPARE, P2, ANYONE); ms++) {
        assert_true(ms < 5000);
        scene_wait(scene, 1, PHASES);
    }
    for (int acceptor = A2; acceptor <= A4; acceptor++)
        assert_int_equal(scene_pass(scene, MESSAGE_PREPARE, P2, acceptor), 1);
}

static void serial_proposals_choose_the_first_value(void **state) {
    (void)state;
    struct scene *scene = p1_proposes_a();
    assert_int_equal(scene_pass(scene, MESSAGE_ACCEPT, P1, ANYONE), 2);
    scene_cut(scene, P1, ANYONE, true);
    scene_pass(scene, MESSAGE_VALUE, ANYONE, ANYONE);

    p2_prepares(scene);
    assert_int_equal(scene_peek(scene, MESSAGE_PROMISE, A4, P2)->entries.count, 0);
    assert_int_equal(scene_peek(scene, MESSAGE_PROMISE, A3, P2)->entries.count, 0);
    const struct message *promise = scene_peek(scene, MESSAGE_PROMISE, A2, P2);
    assert_int_equal(promise->entries.count, 1);
    assert_true(carries(promise->entries.items[0].batch, "a"));

    scene_submit(scene, P2, "b");
    assert_int_equal(scene_pass(scene, MESSAGE_PROMISE, ANYONE, P2), 3);
    assert_true(carries(scene_peek(scene, MESSAGE_ACCEPT, P2, ANYONE)->blob, "a"));
    scene_wait(scene, 100, NOTHING);
    assert_string_equal(scene->actors[P2].delivered, "a,b");
    scene_free(scene);
}

static void concurrent_proposals_choose_only_the_second_value(void **state) {
    (void)state;
    struct scene *scene = p1_proposes_a();
    p2_prepares(scene);
    assert_int_equal(scene_pass(scene, MESSAGE_PROMISE, ANYONE, P2), 3);

    scene_cut(scene, P1, A1, false);
    scene_cut(scene, P1, A2, false);
    assert_true(scene_pass(scene, MESSAGE_ACCEPT, P1, A1));
    assert_true(scene_pass(scene, MESSAGE_ACCEPT, P1, A2));
    assert_non_null(scene_peek(scene, MESSAGE_VOTE, A1, P1));
    assert_null(scene_peek(scene, MESSAGE_VOTE, A2, P1));
    scene_pass(scene, MESSAGE_VOTE, A1, P1);
    assert_int_equal(scene->actors[P1].settled, 0);

    scene_cut(scene, P1, ANYONE, true);
    scene_submit(scene, P2, "b");
    scene_wait(scene, 100, NOTHING);
    assert_string_equal(scene->actors[P2].delivered, "b");

    /* The loser learns the chosen value, and its own comes after. */
    scene_cut(scene, ANYONE, ANYONE, false);
    scene_wait(scene, 2000, NOTHING);
    for (int actor = A1; actor <= P2; actor++)
        assert_string_equal(scene->actors[actor].delivered, "b,a");
    scene_free(scene);
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(serial_proposals_choose_the_first_value),
        cmocka_unit_test(concurrent_proposals_choose_only_the_second_value),
    };
    return scene_main(tests, count, arguments);
}
