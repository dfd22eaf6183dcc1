/* What an acceptor stores beside its votes. */
#ifndef PAXOS_FORMAT_ACCEPTOR_RECORD_H
#define PAXOS_FORMAT_ACCEPTOR_RECORD_H

#include "paxos/format/announcements.h"

struct acceptor_record {
    uint64_t
        incarnation; /* drawn at the store's first load; 0 only in a restored one before that */
    uint64_t cluster;
    uint64_t promised;
    bool never_founds;
    bool restored; /* from a backup, so it may vote in the vacant epoch that came with that */
    struct announcements announcements;
};

struct blob *acceptor_record_encode(const struct acceptor_record *record);
bool acceptor_record_decode(struct acceptor_record *record, const struct blob *blob);

#endif
