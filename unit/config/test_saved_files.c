/* A file as people save it reads the same as a clean one. */
#include "unit/config/reading.h"

#include <iconv.h>

#define LINES(end)                                                                                 \
    "replica 0 node 8800" end "replica 1 node 8801" end "quorum-2 1" end "log-retain 1mb" end      \
    "cluster-name shop" end "bdb-env-path /Donn\xc3\xa9\x65s"
#define BOM "\xef\xbb\xbf"
#define NO_BREAK "\xc2\xa0"

static void assert_reads_as_clean(const void *bytes, size_t size) {
    struct evpaxos_config *clean = read_text(LINES("\n") "\n"), *config = read_bytes(bytes, size);
    assert_true(membership_same_layout(config->membership, clean->membership));
    assert_int_equal(config->retain_bytes, clean->retain_bytes);
    assert_string_equal(config->cluster_name, clean->cluster_name);
    assert_string_equal(config->bdb_env_path, clean->bdb_env_path);
    evpaxos_config_free(config);
    evpaxos_config_free(clean);
}

static void layout_does_not_matter(void **state) {
    (void)state;
    static const char *const files[] = {
        LINES("\n"),
        LINES("\r\n") "\r\n",
        LINES("\r") "\r",
        LINES("\r\r\n") "\r\n\x1a",
        BOM LINES("\n" BOM),
        "\n\t " LINES(" \t\n\n  ") " \t",
        "# caf\xe9, in Latin-1\n" LINES(" # a note\n") "\t# a note",
        LINES("#a note\n") NO_BREAK "# a note",
        LINES(NO_BREAK "\n\xe2\x80\x8b") NO_BREAK,
        "BDB-Env-Path\t'/Donn\xc3\xa9\x65s'\nCLUSTER-NAME SHOP\nLog-Retain   1 MB\n"
        "QUORUM-2" NO_BREAK "1\nR\t1\tNODE\t8801\nReplica 00 Node 8800",
    };
    for (size_t i = 0; i < COUNT(files); i++)
        assert_reads_as_clean(files[i], strlen(files[i]));
}

static size_t encode(const char *encoding, const char *text, char *bytes, size_t room) {
    char *in = (char *)text, *out = bytes;
    size_t left = strlen(text);
    iconv_t converter = iconv_open(encoding, "UTF-8");
    assert_int_equal(iconv(converter, &in, &left, &out, &room), 0);
    iconv_close(converter);
    return (size_t)(out - bytes);
}

static void wide_encodings_are_read(void **state) {
    (void)state;
    static const char *const marked[] = {"UTF-16LE", "UTF-16BE", "UTF-32LE", "UTF-32BE"};
    char bytes[1024];
    for (size_t i = 0; i < COUNT(marked); i++)
        assert_reads_as_clean(bytes, encode(marked[i], BOM "# \xf0\x9f\x97\xb3\r\n" LINES("\r\n"),
                                            bytes, sizeof bytes));
    assert_reads_as_clean(bytes, encode("UTF-16LE", LINES("\n"), bytes, sizeof bytes));
    assert_reads_as_clean(bytes, encode("UTF-16BE", LINES("\n"), bytes, sizeof bytes));
}

static void lines_are_counted_as_an_editor_counts_them(void **state) {
    (void)state;
    assert_refused("\r\n#\r\n\r\nwrong", "t.conf:4: ");
    assert_refused("\r#\r\rwrong", "t.conf:4: ");
    assert_refused("\r\r\n#\n\r\nwrong", "t.conf:4: ");
}

static void damaged_text_is_refused_rather_than_cut_short(void **state) {
    (void)state;
    char bytes[1024];
    size_t size = encode("UTF-16LE", BOM LINES("\n"), bytes, sizeof bytes);
    assert_contains(refusal(bytes, size - 1).text, "t.conf:6: this is not valid UTF-16LE");
    static const char mixed[] = THREE "j\0o\0i\0n\0";
    assert_contains(refusal(mixed, sizeof mixed - 1).text, "t.conf:4: a zero byte");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(layout_does_not_matter),
        cmocka_unit_test(wide_encodings_are_read),
        cmocka_unit_test(lines_are_counted_as_an_editor_counts_them),
        cmocka_unit_test(damaged_text_is_refused_rather_than_cut_short),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
