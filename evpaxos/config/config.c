/* Reads a file or a text from start to end, and says where a mistake is. */
#include "evpaxos/config/reader.h"
#include "evpaxos/config/text.h"

#include <evpaxos/config.h>

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MAX_SHOWN_PATH = 400 };

static void locate(struct error *error, const char *name, int line) {
    char shown[MAX_SHOWN_PATH];
    text_escape(name, false, shown, sizeof shown);
    if (line)
        error_wrap(error, "%s:%d", shown, line);
    else
        error_wrap(error, "%s", shown);
}

static bool read_lines(struct reader *reader, char *text) {
    for (char *line; (line = text_next_line(&text));) {
        reader->line++;
        if (!reader_take_line(reader, line))
            return false;
    }
    return reader_finish_members(reader) && reader_finish_quorums(reader) &&
           reader_finish_settings(reader);
}

static bool read_bytes(struct reader *reader, const void *bytes, size_t size) {
    if (size > MAX_CONFIG_BYTES)
        return error_set(reader->error,
                         "this is larger than %d MiB, the limit for a config; check that it is "
                         "the right file",
                         MAX_CONFIG_BYTES >> 20);
    if (!config_set_defaults(reader->config, reader->error))
        return false;
    char *text = text_decode(bytes, size, &reader->line, reader->error);
    bool valid = text && read_lines(reader, text);
    free(text);
    return valid;
}

struct evpaxos_config *config_read_text(const char *name, const void *text, size_t size,
                                        struct error *error) {
    struct evpaxos_config *config = calloc(1, sizeof *config);
    struct reader *reader = calloc(1, sizeof *reader);
    bool valid = false;
    if (config && reader) {
        reader->config = config;
        reader->error = error;
        valid = read_bytes(reader, text, size);
    } else {
        error_set(error, "out of memory");
    }
    if (!valid) {
        locate(error, name, reader ? reader->line : 0);
        evpaxos_config_free(config);
        config = NULL;
    } else {
        reader_find_warnings(reader);
        for (size_t i = 0; i < config->warning_count; i++)
            locate(&config->warnings[i], name, reader->warning_lines[i]);
    }
    free(reader);
    return config;
}

/* Reads to the end rather than asking for the size, so that pipes work. -1 with errno on failure.
 */
static ssize_t load(const char *path, char *bytes, size_t room) {
    int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
    if (descriptor < 0)
        return -1;
    size_t size = 0;
    ssize_t got;
    do {
        got = read(descriptor, bytes + size, room - size);
        size += got > 0 ? (size_t)got : 0;
    } while (size < room && (got > 0 || (got < 0 && errno == EINTR)));
    int cause = errno;
    close(descriptor);
    errno = cause;
    return got < 0 ? -1 : (ssize_t)size;
}

struct evpaxos_config *config_read_file(const char *path, struct error *error) {
    if (!path || !*path) {
        error_set(error, "no config file is named; give its path");
        return NULL;
    }
    char *bytes = malloc(MAX_CONFIG_BYTES + 1);
    ssize_t size = bytes ? load(path, bytes, MAX_CONFIG_BYTES + 1) : -1;
    struct evpaxos_config *config = NULL;
    if (size >= 0) {
        config = config_read_text(path, bytes, (size_t)size, error);
    } else {
        error_set(error, "%s%s", bytes ? "cannot read this config file: " : "",
                  bytes ? strerror(errno) : "out of memory");
        locate(error, path, 0);
    }
    free(bytes);
    return config;
}

struct evpaxos_config *evpaxos_config_read(const char *path) {
    struct error error;
    struct evpaxos_config *config = config_read_file(path, &error);
    if (!config)
        paxos_log_error("%s", error.text);
    return config;
}

void evpaxos_config_free(struct evpaxos_config *config) {
    if (config)
        membership_release(config->membership);
    free(config);
}
