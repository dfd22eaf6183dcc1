#include "unit/sim/image.h"

#include "unit/sim/memory.h"
#include "unit/sim/sim.h"

static struct checkpoint retained(struct checkpoint checkpoint) {
    blob_retain(checkpoint.state);
    return checkpoint;
}

static void put_entry(struct image *image, struct entry entry) {
    MAKE_ROOM(image->entries, image->entry_capacity, entry.slot);
    blob_retain(entry.batch);
    blob_release(image->entries[entry.slot].batch);
    image->entries[entry.slot] = entry;
}

static void put_checkpoint(struct image *image, struct checkpoint checkpoint) {
    MAKE_ROOM(image->checkpoints, image->checkpoint_capacity, image->checkpoint_count);
    image->checkpoints[image->checkpoint_count++] = retained(checkpoint);
}

static void move_base(struct image *image, struct checkpoint base) {
    blob_retain(base.state);
    for (uint64_t slot = image->base.slot; slot <= base.slot && slot < image->entry_capacity;
         slot++)
        put_entry(image, (struct entry){.slot = slot});
    size_t kept = 0;
    for (size_t i = 0; i < image->checkpoint_count; i++) {
        if (image->checkpoints[i].slot > base.slot)
            image->checkpoints[kept++] = image->checkpoints[i];
        else
            blob_release(image->checkpoints[i].state);
    }
    image->checkpoint_count = kept;
    blob_release(image->base.state);
    image->base = base;
}

void image_clear(struct image *image) {
    move_base(image, (struct checkpoint){.slot = UINT64_MAX});
    blob_release(image->acceptor);
    *image = (struct image){0};
}

void image_copy(struct image *copy, const struct image *image) {
    image_clear(copy);
    copy->acceptor = blob_retain(image->acceptor);
    copy->chosen = image->chosen;
    copy->base = retained(image->base);
    for (size_t i = 0; i < image->checkpoint_count; i++)
        put_checkpoint(copy, image->checkpoints[i]);
    for (uint64_t slot = image->base.slot; slot < image->entry_capacity; slot++)
        if (image->entries[slot].batch)
            put_entry(copy, image->entries[slot]);
}

const struct entry *image_entry(const struct image *image, uint64_t slot) {
    return slot < image->entry_capacity && image->entries[slot].batch ? &image->entries[slot]
                                                                      : NULL;
}

static void trim(struct image *image, struct trim bounds) {
    if (!bounds.limit && !bounds.index && !bounds.bytes)
        return;
    for (size_t i = image->checkpoint_count; i--;) {
        struct checkpoint checkpoint = image->checkpoints[i];
        if (checkpoint.index <= bounds.limit &&
            (checkpoint.index <= bounds.index || checkpoint.bytes <= bounds.bytes)) {
            move_base(image, checkpoint);
            return;
        }
    }
}

void image_write(struct image *image, const struct store_write *write) {
    if (write->base.state)
        move_base(image, write->base);
    for (size_t i = 0; i < write->entries.count; i++)
        if (write->entries.items[i].slot > image->base.slot)
            put_entry(image, write->entries.items[i]);
    if (write->checkpoint.state && write->checkpoint.slot > image->base.slot)
        put_checkpoint(image, write->checkpoint);
    blob_release(image->acceptor);
    image->acceptor = blob_retain(write->acceptor);
    image->chosen = write->chosen;
    trim(image, write->trim);
}

static void add_result(struct entry_list *list, const struct entry *entry) {
    REQUIRE(entry_list_add(list, *entry), "the simulator is out of memory");
}

void image_load(const struct image *image, struct store_load *load) {
    load->acceptor = blob_retain(image->acceptor);
    load->chosen = image->chosen;
    load->base_index = image->base.index;
    load->checkpoint = retained(
        image->checkpoint_count ? image->checkpoints[image->checkpoint_count - 1] : image->base);
    for (uint64_t slot = load->checkpoint.slot + 1; slot < image->entry_capacity; slot++)
        if (image->entries[slot].batch)
            add_result(&load->entries, &image->entries[slot]);
}

static uint64_t slot_holding(const struct image *image, uint64_t index) {
    uint64_t slot = image->base.slot + 1;
    for (; slot <= image->chosen; slot++) {
        struct batch batch = batch_open(image->entries[slot].batch);
        if (index < batch.first_index + batch.count)
            break;
    }
    return slot;
}

void image_read(const struct image *image, struct store_read *read) {
    if (read->slot ? read->slot <= image->base.slot : read->index <= image->base.index) {
        read->base = retained(image->base);
        return;
    }
    uint64_t slot = read->slot ? read->slot : slot_holding(image, read->index);
    for (; slot <= read->last_slot; slot++) {
        add_result(&read->entries, &image->entries[slot]);
        if (read->entries.count >= read->max_entries || read->entries.bytes >= read->max_bytes)
            break;
    }
}
