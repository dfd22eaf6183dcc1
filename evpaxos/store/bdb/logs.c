#include "evpaxos/store/bdb/logs.h"

#include "evpaxos/store/directory.h"
#include "evpaxos/store/files.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static const uint8_t zeroes[16 << 10];

struct log_name {
    char text[16];
};

static struct log_name name_of(uint32_t number) {
    struct log_name name;
    snprintf(name.text, sizeof name.text, "log.%010u", number);
    return name;
}

static bool fill(int file, uint32_t offset) {
    while (offset < LOG_FILE_BYTES) {
        uint32_t size = (uint32_t)(sizeof zeroes - offset % sizeof zeroes);
        if (!file_write(file, zeroes, size, offset))
            return false;
        offset += size;
    }
    return fdatasync(file) == 0;
}

void bdb_log_fill_rest(int directory, uint32_t number, uint32_t offset) {
    int file = file_open(directory, name_of(number).text, O_WRONLY);
    if (file >= 0)
        (void)fill(file, offset);
    file_close(file);
}

bool bdb_log_prepare(int directory, uint32_t number) {
    struct log_name name = name_of(number);
    if (file_exists(directory, name.text))
        return false;
    int file = file_open(directory, SPARE_FILE, O_WRONLY | O_CREAT | O_EXCL);
    bool placed = file >= 0 && fill(file, 0) && file_rename_new(directory, SPARE_FILE, name.text);
    if (!placed)
        (void)file_remove(directory, SPARE_FILE);
    file_close(file);
    return placed && fsync(directory) == 0;
}

static bool note_newest(void *context, const char *name) {
    uint32_t *newest = context, number = log_file_number(name);
    if (number > *newest)
        *newest = number;
    return true;
}

void bdb_log_remove_unused(int directory) {
    (void)file_remove(directory, SPARE_FILE);
    uint32_t newest = 0;
    if (!files_each(directory, note_newest, &newest))
        return;
    for (bool unused = true; unused && newest > 1; newest--) {
        uint8_t header[512];
        int file = file_open(directory, name_of(newest).text, O_RDONLY);
        ssize_t size = file < 0 ? -1 : file_read(file, header, sizeof header, 0);
        file_close(file);
        unused = size >= 0 && memcmp(header, zeroes, (size_t)size) == 0 &&
                 file_exists(directory, name_of(newest - 1).text) &&
                 file_remove(directory, name_of(newest).text);
    }
}
