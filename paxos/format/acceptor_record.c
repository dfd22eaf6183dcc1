#include "paxos/format/acceptor_record.h"

struct blob *acceptor_record_encode(const struct acceptor_record *record) {
    struct encoder encoder = {0};
    put_version(&encoder);
    put_u64(&encoder, record->incarnation);
    put_varint(&encoder, record->cluster);
    put_varint(&encoder, record->promised);
    put_varint(&encoder, record->never_founds);
    put_varint(&encoder, record->restored);
    announcements_encode(&record->announcements, &encoder);
    return encoder_finish(&encoder);
}

bool acceptor_record_decode(struct acceptor_record *record, const struct blob *blob) {
    struct decoder decoder = decoder_of(blob);
    *record = (struct acceptor_record){0};
    expect_version(&decoder);
    record->incarnation = get_u64(&decoder);
    record->cluster = get_varint(&decoder);
    record->promised = get_varint(&decoder);
    record->never_founds = get_varint(&decoder) != 0;
    record->restored = get_varint(&decoder) != 0;
    return announcements_merge(&record->announcements, &decoder) && decoder_finished(&decoder) &&
           (record->incarnation || record->restored);
}
