/* Log lines: printable, and with each reason at most once in a while. */
#include "evpaxos/net/link.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

enum { REPEAT_AFTER_US = 10 * 1000 * 1000, REASON_BYTES = 768 };

/* FNV-1a without the digits, so that reasons which differ only in a number count as one. */
static uint64_t key_of(const char *reason) {
    uint64_t key = UINT64_C(0xcbf29ce484222325);
    for (; *reason; reason++)
        if (*reason < '0' || *reason > '9')
            key = (key ^ (uint8_t)*reason) * UINT64_C(0x100000001b3);
    return key;
}

static bool admit(struct transport *transport, const char *reason, uint64_t *suppressed) {
    uint64_t key = key_of(reason), now = clock_us();
    struct log_slot *slot = &transport->log_slots[0];
    for (size_t i = 1; i < LOG_SLOTS && slot->key != key; i++) {
        struct log_slot *other = &transport->log_slots[i];
        if (other->key == key || other->until < slot->until)
            slot = other;
    }
    if (now < slot->until) {
        slot->suppressed += slot->key == key;
        return false;
    }
    *suppressed = slot->key == key ? slot->suppressed : 0;
    *slot = (struct log_slot){key, now + REPEAT_AFTER_US, 0};
    return true;
}

static void escape(const char *text, char *escaped) {
    for (; *text; text++) {
        if (*text >= ' ' && *text <= '~')
            *escaped++ = *text;
        else
            escaped += snprintf(escaped, sizeof "\\xff", "\\x%02x", (uint8_t)*text);
    }
    *escaped = '\0';
}

static void PRINTF_LIKE(4, 0) emit(struct transport *transport, const struct link *link,
                                   enum log_level level, const char *format, va_list args) {
    char reason[REASON_BYTES];
    vsnprintf(reason, sizeof reason, format, args);
    uint64_t suppressed;
    if (!admit(transport, reason, &suppressed))
        return;
    char line[REASON_BYTES + ADDRESS_TEXT_BYTES + 96], repeats[64] = "";
    if (suppressed)
        snprintf(repeats, sizeof repeats, " (and %" PRIu64 " more like it)", suppressed);
    if (link) {
        struct address_text peer =
            link->dialler ? address_text(&link->dialler->address) : endpoint_text(&link->remote);
        snprintf(line, sizeof line, "connection %s %s: %s%s", link->dialler ? "to" : "from",
                 peer.text, reason, repeats);
    } else {
        snprintf(line, sizeof line, "%s%s", reason, repeats);
    }
    char escaped[4 * sizeof line];
    escape(line, escaped);
    transport->callbacks.log(transport->callbacks.context, level, escaped);
}

void transport_log(struct transport *transport, enum log_level level, const char *format, ...) {
    va_list args;
    va_start(args, format);
    emit(transport, NULL, level, format, args);
    va_end(args);
}

void transport_announce(struct transport *transport, enum log_level level, const char *format,
                        ...) {
    char line[REASON_BYTES], escaped[4 * sizeof line];
    va_list args;
    va_start(args, format);
    vsnprintf(line, sizeof line, format, args);
    va_end(args);
    escape(line, escaped);
    transport->callbacks.log(transport->callbacks.context, level, escaped);
}

void link_log(struct link *link, enum log_level level, const char *format, ...) {
    va_list args;
    va_start(args, format);
    emit(link->transport, link, level, format, args);
    va_end(args);
}

void link_drop(struct link *link, const char *format, ...) {
    va_list args;
    va_start(args, format);
    emit(link->transport, link, LEVEL_ERROR, format, args);
    va_end(args);
    link->transport->counters.connections_refused++;
    link_close(link);
}
