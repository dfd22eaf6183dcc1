/* Starting and stopping, and the work that ends each pass of the loop. */
#include "evpaxos/net/link.h"

#include <stdlib.h>
#include <string.h>

struct transport_options transport_default_options(void) {
    return (struct transport_options){
        .tcp_nodelay = true,
        .id = NO_ID,
        .limits = {.connections = 4096,
                   .link_queue_bytes = 48 << 20,
                   .total_queue_bytes = 160 << 20,
                   .total_input_bytes = 128 << 20,
                   .handshake_us = 5000000,
                   .silence_us = 4000000,
                   .records_per_key = 1 << 23},
    };
}

/* An event made active now runs after those that the loop has already found ready. */
void transport_note_input(struct transport *transport) {
    if (transport->had_input)
        return;
    transport->had_input = true;
    event_active(transport->end_of_pass, 0, 0);
}

static void retire(struct link *link) {
    struct transport *transport = link->transport;
    link_id id = link->id;
    bool reported = link->reported && !link->hung_up;
    LINKS_REMOVE(&transport->closed, link, closing);
    if (link->dialler && !link->hung_up)
        dial_reset(link);
    else
        link_free(link);
    if (reported) {
        transport->had_input = true;
        transport->callbacks.link_down(transport->callbacks.context, id);
    }
}

static void on_end_of_pass(evutil_socket_t fd, short what, void *argument) {
    (void)fd, (void)what;
    struct transport *transport = argument;
    while (transport->closed.first)
        retire(transport->closed.first);
    if (!transport->had_input)
        return;
    transport->had_input = false;
    transport->callbacks.input_done(transport->callbacks.context);
}

static bool start_events(struct transport *transport, struct error *error) {
    struct timeval tick = timeval_of(tick_us(transport));
    transport->read_buffer = malloc(sizeof(struct input) + READ_BYTES);
    /* With EV_FINALIZE, freeing it does not wait for a callback whose thread has ended. */
    transport->end_of_pass = event_new(transport->base, -1, EV_FINALIZE, on_end_of_pass, transport);
    transport->tick = event_new(transport->base, -1, EV_PERSIST, deadlines_on_tick, transport);
    if (!transport->read_buffer || !transport->end_of_pass || !transport->tick ||
        event_add(transport->tick, &tick))
        return error_set(error, "out of memory");
    return true;
}

static bool copy_name(struct transport *transport, const char *name, struct error *error) {
    size_t size = name ? strlen(name) : 0;
    if (size > MAX_CLUSTER_NAME)
        return error_set(error, "cluster-name is longer than %d bytes", MAX_CLUSTER_NAME);
    transport->cluster_name = blob_copy(name, size);
    return transport->cluster_name || error_set(error, "out of memory");
}

struct transport *transport_new(struct event_base *base, const struct transport_options *options,
                                const struct transport_callbacks *callbacks, struct error *error) {
    struct transport *transport = calloc(1, sizeof *transport);
    if (!transport) {
        error_set(error, "out of memory");
        return NULL;
    }
    transport->base = base;
    transport->callbacks = *callbacks;
    transport->limits = options->limits;
    transport->tcp_nodelay = options->tcp_nodelay;
    transport->pause_us = options->pause_us;
    transport->last_id = SELF_LINK;
    if (copy_name(transport, options->cluster_name, error) && start_events(transport, error) &&
        renewal_start(transport, options, error) && accept_start(transport, options, error))
        return transport;
    transport_free(transport);
    return NULL;
}

void transport_free(struct transport *transport) {
    if (!transport)
        return;
    listener_free(transport->listener);
    transport->listener = NULL;
    for (size_t i = 0; i < transport->link_count; i++)
        transport_hang_up(transport, transport->links[i]->id);
    while (transport->link_count)
        link_free(transport->links[transport->link_count - 1]);
    send_stop(transport);
    if (transport->tick)
        event_free(transport->tick);
    if (transport->end_of_pass)
        event_free(transport->end_of_pass);
    renewal_free(transport->renewal);
    tls_context_free(transport->tls);
    blob_release(transport->cluster_name);
    free(transport->read_buffer);
    free(transport->links);
    free(transport);
}

void transport_discard(struct transport *transport) {
    for (size_t i = 0; transport && i < transport->link_count; i++)
        link_close(transport->links[i]);
    transport_free(transport);
}

uint16_t transport_port(const struct transport *transport, size_t index) {
    return listener_port(transport->listener, index);
}

struct transport_counters transport_counters(const struct transport *transport) {
    struct transport_counters counters = transport->counters;
    counters.input_bytes = transport->body_bytes + transport->stash_bytes;
    return counters;
}
