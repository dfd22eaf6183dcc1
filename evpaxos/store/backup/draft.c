#include "evpaxos/store/backup/draft.h"

#include "evpaxos/store/files.h"

#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

bool draft_open(struct draft *draft, const char *name, struct error *error) {
    draft->file = (struct frame_file){.fd = -1, .name = name};
    if (file_exists(AT_FDCWD, name))
        error_set(error, "%s exists already; choose another name", name);
    else if (snprintf(draft->path, PATH_MAX, "%s.partial-XXXXXX", name) >= PATH_MAX)
        error_set(error, "the backup's path is too long");
    else if ((draft->file.fd = mkostemp(draft->path, O_CLOEXEC)) < 0)
        file_error(error, "create", name);
    else
        return frames_begin_writing(&draft->file, error);
    *draft->path = '\0';
    return false;
}

bool draft_sync(struct draft *draft, struct error *error) {
    return fsync(draft->file.fd) == 0 || file_error(error, "write", draft->file.name);
}

bool draft_rewind(struct draft *draft, struct frame_file file, struct error *error) {
    draft->file = file;
    return ftruncate(file.fd, (off_t)file.offset) == 0 || file_error(error, "write", file.name);
}

bool draft_publish(struct draft *draft, struct error *error) {
    const char *name = draft->file.name;
    if (!draft_sync(draft, error))
        return false;
    /* Some file systems have only one of the two ways to refuse an existing name. */
    if (!file_rename_new(AT_FDCWD, draft->path, name) && link(draft->path, name) != 0)
        return file_error(error, "write", name);
    (void)file_remove(AT_FDCWD, draft->path);
    int directory = open(dirname(draft->path), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    bool synced = (directory >= 0 && fsync(directory) == 0) || file_error(error, "write", name);
    file_close(directory);
    *draft->path = '\0';
    return synced;
}

void draft_close(struct draft *draft) {
    file_close(draft->file.fd);
    if (*draft->path)
        (void)file_remove(AT_FDCWD, draft->path);
}
