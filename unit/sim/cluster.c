#include "unit/sim/cluster.h"

#include "unit/sim/application.h"
#include "unit/sim/host.h"
#include "unit/sim/memory.h"
#include "unit/sim/trace.h"

#include <string.h>
#include <utlist.h>

static struct clusters {
    struct cluster *first;
    uint64_t values_chosen;
    struct blob **blobs;
    struct membership **memberships;
    size_t blob_count, blob_capacity, membership_count, membership_capacity;
} all;

struct blob *clusters_keep(struct blob *blob) {
    MAKE_ROOM(all.blobs, all.blob_capacity, all.blob_count);
    return all.blobs[all.blob_count++] = blob_retain(blob);
}

static void add_epoch(struct cluster *cluster, const struct membership *membership) {
    cluster->epoch = membership->epoch;
    MAKE_ROOM(cluster->memberships, cluster->membership_capacity, cluster->epoch);
    cluster->memberships[cluster->epoch] = membership;
}

static struct cluster *new_cluster(const struct membership *config) {
    struct cluster *cluster = NEW(struct cluster);
    MAKE_ROOM(cluster->slots, cluster->slot_capacity, 0);
    add_epoch(cluster, config);
    LL_APPEND(all.first, cluster);
    return cluster;
}

void clusters_begin(struct membership *config) {
    all = (struct clusters){0};
    sim.cluster = new_cluster(config);
}

void clusters_end(void) {
    while (all.blob_count)
        blob_release(all.blobs[--all.blob_count]);
    while (all.membership_count)
        membership_release(all.memberships[--all.membership_count]);
}

struct cluster *clusters_first(void) {
    return all.first;
}

uint64_t clusters_values_chosen(void) {
    return all.values_chosen;
}

struct cluster *cluster_with_id(uint64_t id) {
    struct cluster *found = NULL;
    for (struct cluster *each = all.first; each; each = each->next)
        if (each->id == id && (!found || !found->origin))
            found = each;
    REQUIRE(found, "founding: a node is of cluster %" PRIx64 ", which nobody founded", id);
    return found;
}

struct cluster *cluster_of(const struct host *host) {
    return cluster_with_id(host_cluster_id(host));
}

bool cluster_leads_to(const struct cluster *from, const struct cluster *to) {
    return from == to || from == to->origin || from == all.first;
}

bool same_bytes(const struct blob *a, const struct blob *b) {
    return a == b || (a->size == b->size && !memcmp(a->bytes, b->bytes, a->size));
}

const struct membership *cluster_membership(const struct cluster *cluster, uint64_t epoch) {
    REQUIRE(epoch <= cluster->epoch, "epochs: epoch %" PRIu64 " is in use before it is chosen",
            epoch);
    return cluster->memberships[epoch];
}

bool cluster_has_run_under(const struct cluster *cluster, const struct membership *layout) {
    if (!cluster->origin)
        return false;
    for (uint64_t epoch = cluster->origin->epoch + 1; epoch <= cluster->working_epoch; epoch++)
        if (membership_same_layout(cluster->memberships[epoch], layout))
            return true;
    return false;
}

uint64_t cluster_index_of(const struct cluster *cluster, const struct value *value) {
    return value->number < cluster->index_capacity ? cluster->indexes[value->number] : 0;
}

uint64_t cluster_state_after(const struct cluster *cluster, uint64_t index) {
    return index ? cluster->values[index].hash : 0;
}

uint64_t cluster_trim_index(const struct cluster *cluster) {
    uint64_t index = 0;
    for (const struct cluster *each = all.first; each; each = each->next)
        if (cluster_leads_to(each, cluster) && each->trim_index > index)
            index = each->trim_index;
    return index;
}

static void put_value(struct cluster *cluster, struct true_value next) {
    uint64_t index = ++cluster->last_index;
    MAKE_ROOM(cluster->values, cluster->value_capacity, index);
    MAKE_ROOM(cluster->indexes, cluster->index_capacity, next.value->number);
    cluster->values[index] = next;
    cluster->indexes[next.value->number] = index;
}

static void check_order(const struct cluster *cluster, const struct value *value) {
    for (uint64_t ticket = value->ticket - 1; ticket; ticket--) {
        const struct value *earlier = value->client->submits[ticket];
        if (cluster_index_of(cluster, earlier))
            return;
        REQUIRE(earlier->dropped,
                "order: ticket %" PRIu64 " of %s is at index %" PRIu64 ", before ticket %" PRIu64,
                value->ticket, value->host->name, cluster->last_index + 1, ticket);
    }
}

/* No other leader's value comes between what the application had when it took the fence, and this.
 */
static void check_fence(const struct cluster *cluster, const struct value *value,
                        uint64_t creator) {
    REQUIRE(!value->fenced_off, "fencing: ticket %" PRIu64 " of %s is chosen after all",
            value->ticket, value->host->name);
    for (uint64_t index = cluster->last_index; index > value->fence_index; index--)
        REQUIRE(cluster->values[index].creator == creator,
                "fencing: ticket %" PRIu64 " of %s follows another leader's value at %" PRIu64,
                value->ticket, value->host->name, index);
    REQUIRE(creator == value->fence, "fencing: another leader proposes ticket %" PRIu64 " of %s",
            value->ticket, value->host->name);
    sim.count.fenced_values++;
}

static void take_value(struct cluster *cluster, const struct value *value, uint64_t creator) {
    uint64_t index = cluster->last_index + 1;
    REQUIRE(value, "validity: nobody submitted the value at index %" PRIu64, index);
    REQUIRE(!cluster_index_of(cluster, value),
            "exactly once: ticket %" PRIu64 " of %s is at %" PRIu64 " and %" PRIu64, value->ticket,
            value->host->name, cluster_index_of(cluster, value), index);
    check_order(cluster, value);
    if (value->fence && cluster->origin)
        check_fence(cluster, value, creator);
    uint64_t hash = application_mix(cluster_state_after(cluster, index - 1), value);
    put_value(cluster, (struct true_value){value, hash, all.values_chosen++, creator});
    sim.count.values++;
}

static void take_values(struct cluster *cluster, struct batch *batch) {
    uint64_t before = cluster->last_index;
    REQUIRE(batch->first_index == before + 1,
            "indexes: slot %" PRIu64 " starts at %" PRIu64 ", after %" PRIu64, cluster->chosen,
            batch->first_index, before);
    for (struct client_batch client_batch; batch_next_client_batch(batch, &client_batch);) {
        for (uint64_t i = 0; i < client_batch.count; i++) {
            size_t size;
            const uint8_t *bytes = get_sized(&client_batch.values, &size);
            take_value(cluster, value_in(bytes, size), batch->creator);
        }
    }
    REQUIRE(cluster->last_index == before + batch->count,
            "indexes: slot %" PRIu64 " miscounts its values", cluster->chosen);
}

static void open_epoch(struct cluster *cluster, const struct blob *batch) {
    struct membership *next = batch_membership(batch);
    REQUIRE(next && next->epoch == cluster->epoch + 1,
            "epochs: slot %" PRIu64 " does not hold epoch %" PRIu64, cluster->chosen,
            cluster->epoch + 1);
    MAKE_ROOM(all.memberships, all.membership_capacity, all.membership_count);
    all.memberships[all.membership_count++] = next;
    sim.count.epochs++;
    sim.count.reconfigurations += next->revision > cluster_newest(cluster)->revision;
    add_epoch(cluster, next);
    trace_membership("CHOSEN", next);
}

static struct true_slot *next_slot(struct cluster *cluster) {
    MAKE_ROOM(cluster->slots, cluster->slot_capacity, cluster->chosen + 1);
    struct true_slot *slot = &cluster->slots[++cluster->chosen];
    slot->first_index = cluster->last_index + 1;
    return slot;
}

void cluster_append(struct cluster *cluster, const struct entry *entry) {
    struct true_slot *slot = next_slot(cluster);
    struct batch batch = batch_open(entry->batch);
    bool effective =
        batch.creator && (batch.flags & BATCH_STARTS_CHAIN || slot[-1].chain == batch.creator);
    TRACE(NULL, "CHOSEN: slot %" PRIu64 " under " BALLOT "%s", cluster->chosen,
          BALLOT_PARTS(entry->ballot), effective ? "" : ", void");
    cluster->working_epoch = cluster->epoch;
    slot->batch = clusters_keep(entry->batch);
    slot->chain = effective ? batch.creator : 0;
    if (effective && batch.flags & BATCH_MEMBERSHIP)
        open_epoch(cluster, entry->batch);
    else if (effective)
        take_values(cluster, &batch);
    slot->last_index = cluster->last_index;
    sim.count.slots++;
    sim.count.no_ops += !batch.creator;
    sim.count.void_batches += batch.creator && !effective;
    sim.count.reproposals += batch.creator && batch.creator != entry->ballot;
}

static void copy_values(struct cluster *cluster, const struct cluster *source, uint64_t index) {
    while (cluster->last_index < index)
        put_value(cluster, source->values[cluster->last_index + 1]);
}

void cluster_skip_to(struct cluster *cluster, const struct cluster *source, uint64_t index) {
    struct true_slot *slot = next_slot(cluster);
    copy_values(cluster, source, index);
    slot->last_index = index;
}

struct cluster *cluster_copy(const struct cluster *source, uint64_t last_slot) {
    struct cluster *copy = new_cluster(source->memberships[0]);
    while (copy->chosen < last_slot) {
        struct true_slot *slot = next_slot(copy);
        *slot = source->slots[copy->chosen];
        slot->proposals = NULL;
        slot->decided_by = NULL;
        if (slot->chain && batch_open(slot->batch).flags & BATCH_MEMBERSHIP)
            add_epoch(copy, source->memberships[copy->epoch + 1]);
    }
    copy_values(copy, source, copy->slots[last_slot].last_index);
    return copy;
}

struct cluster *cluster_founded_by(const struct cluster *origin, const struct blob *batch) {
    struct cluster *each = all.first;
    while (each &&
           !(each->origin == origin && same_bytes(each->slots[origin->chosen + 1].batch, batch)))
        each = each->next;
    return each;
}

void cluster_found(struct cluster *origin, const struct entry *entry) {
    if (cluster_founded_by(origin, entry->batch))
        return;
    struct cluster *cluster = cluster_copy(origin, origin->chosen);
    cluster->origin = origin;
    cluster_append(cluster, entry);
    REQUIRE(cluster->epoch > origin->epoch, "founding: a founding epoch chooses no membership");
    cluster->id = cluster_newest(cluster)->cluster;
    TRACE(NULL, "FOUNDED: cluster %" PRIx64 " from %" PRIx64, cluster->id, origin->id);
    sim.count.foundings++;
    if (sim.cluster == origin)
        sim.cluster = cluster;
}
