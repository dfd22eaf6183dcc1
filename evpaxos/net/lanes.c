/* Which message leaves next. What does not fit the link's quantum waits in one of three lanes, and
 * is cut into fragments, so that a large message holds up no lane but its own. */
#include "evpaxos/net/link.h"

enum {
    MIN_FRAGMENT_BYTES = 2048,
    LARGE_FRAME_BYTES = 32 << 10,
};

_Static_assert((int)MIN_FRAGMENT_BYTES >= (int)MAX_HEAD_BYTES, "a first fragment holds the head");

enum lane_id lane_for(const struct link *link, enum message_type type) {
    return message_lane(type, link->lanes[LANE_DATA].large_frames);
}

size_t lanes_bytes(const struct link *link) {
    return link->lanes[LANE_CONTROL].bytes.size + link->lanes[LANE_DATA].bytes.size +
           link->lanes[LANE_BULK].bytes.size;
}

void lanes_clear(struct link *link) {
    for (struct lane *lane = link->lanes; lane < link->lanes + LANES; lane++) {
        outbox_clear(&lane->bytes);
        *lane = (struct lane){.bytes = lane->bytes};
    }
    link->data_lead = 0;
}

static bool put_sender(struct link *link, struct sender sender) {
    if (sender.from == link->sender.from && sender.cluster == link->sender.cluster)
        return true;
    struct frame frame = {FRAME_SENDER, (uint64_t[]){sender.from, sender.cluster},
                          .field_count = 2};
    if (!wire_put(&link->outbox, &frame, wire_measure(&frame)))
        return false;
    link->sender = sender;
    return true;
}

static void note_put(struct link *link, enum lane_id id) {
    if (id == LANE_DATA)
        link->bytes_until_data_left = link->outbox.size;
}

static size_t room_in_quantum(const struct link *link) {
    size_t used = link->outbox.size + link->sealed.size, quantum = link_quantum(link);
    return used < quantum ? quantum - used : 0;
}

bool lanes_put(struct link *link, enum lane_id id, struct sender sender, const struct frame *frame,
               struct frame_size size) {
    if (!lanes_bytes(link) && size.bytes <= room_in_quantum(link)) {
        if (!put_sender(link, sender) || !wire_put(&link->outbox, frame, size))
            return false;
        note_put(link, id);
        return true;
    }
    struct lane *lane = &link->lanes[id];
    struct lane_label label = {size.bytes, sender};
    if (!wire_put_labelled(&lane->bytes, &label, sizeof label, frame, size))
        return false;
    lane->large_frames += size.bytes > LARGE_FRAME_BYTES;
    return true;
}

static enum lane_id next_lane(const struct link *link) {
    if (link->lanes[LANE_CONTROL].bytes.size)
        return LANE_CONTROL;
    if (!link->lanes[LANE_BULK].bytes.size)
        return LANE_DATA;
    return link->lanes[LANE_DATA].bytes.size && link->data_lead <= 0 ? LANE_DATA : LANE_BULK;
}

/* Data and bulk get half of the link each, for as long as both want it. */
static void charge(struct link *link, enum lane_id id, size_t size) {
    if (id == LANE_DATA && link->lanes[LANE_BULK].bytes.size)
        link->data_lead += (int64_t)size;
    else if (id == LANE_BULK && link->lanes[LANE_DATA].bytes.size)
        link->data_lead -= (int64_t)size;
}

static bool move_piece(struct link *link, enum lane_id id, size_t room) {
    struct lane *lane = &link->lanes[id];
    if (!lane->left) {
        outbox_take(&lane->bytes, &lane->first, sizeof lane->first);
        lane->left = lane->first.size;
        if (!put_sender(link, lane->first.sender))
            return false;
    }
    /* A frame that nearly fits is not worth cutting. */
    size_t most = room > MIN_FRAGMENT_BYTES ? room : MIN_FRAGMENT_BYTES;
    bool cuts = link->connection.takes_fragments && lane->left > most + link_quantum(link) / 4;
    size_t size = cuts ? most : lane->left;
    struct fragment fragment = {id, lane->first.size, size};
    if (!(size == lane->first.size ? wire_put_prefix(&link->outbox, size)
                                   : wire_put_fragment_prefix(&link->outbox, fragment)) ||
        !outbox_move(&link->outbox, &lane->bytes, size))
        return false;
    lane->left -= size;
    lane->large_frames -= !lane->left && lane->first.size > LARGE_FRAME_BYTES;
    charge(link, id, size);
    note_put(link, id);
    return true;
}

bool lanes_fill_outbox(struct link *link) {
    for (size_t room; lanes_bytes(link) && (room = room_in_quantum(link));)
        if (!move_piece(link, next_lane(link), room))
            return false;
    return true;
}
