#include "evpaxos/store/quarantine.h"

#include "evpaxos/store/files.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#define MOVING "damaged-moving"
#define FIRST "damaged-first"
#define LATEST "damaged-latest"

struct move {
    const struct directory *from;
    int to;
};

static bool move_if_content(void *context, const char *name) {
    const struct move *move = context;
    return !directory_is_content(&move->from->identity, name) ||
           renameat(move->from->fd, name, move->to, name) == 0 || errno == ENOENT;
}

static bool remove_file(void *context, const char *name) {
    return file_remove(*(const int *)context, name);
}

static bool remove_set(const struct directory *directory, const char *name, struct error *error) {
    int set = file_open(directory->fd, name, O_RDONLY | O_DIRECTORY);
    if (set < 0 && errno == ENOENT)
        return true;
    bool emptied = set >= 0 && files_each(set, remove_file, &set);
    file_close(set);
    return (emptied && unlinkat(directory->fd, name, AT_REMOVEDIR) == 0) ||
           file_error(error, "delete", name);
}

bool quarantine_begin(const struct directory *directory, struct error *error) {
    return ((mkdirat(directory->fd, MOVING, 0700) == 0 || errno == EEXIST) &&
            fsync(directory->fd) == 0) ||
           file_error(error, "create", MOVING);
}

bool quarantine_finish(const struct directory *directory, struct error *error) {
    struct move move = {directory, file_open(directory->fd, MOVING, O_RDONLY | O_DIRECTORY)};
    if (move.to < 0 && errno == ENOENT)
        return true;
    bool moved = move.to >= 0 && files_each(directory->fd, move_if_content, &move) &&
                 fsync(move.to) == 0 && fsync(directory->fd) == 0;
    file_close(move.to);
    if (!moved)
        return file_error(error, "move the damaged files to", MOVING);

    const char *name = file_exists(directory->fd, FIRST) ? LATEST : FIRST;
    bool replaces = file_exists(directory->fd, name);
    if (!remove_set(directory, name, error))
        return false;
    if (renameat(directory->fd, MOVING, directory->fd, name) != 0 || fsync(directory->fd) != 0)
        return file_error(error, "rename", MOVING);
    report(directory->reporter, true,
           "store %s: set the damaged files aside in %s%s, and starts empty; delete them once this "
           "acceptor votes again",
           directory->path, name, replaces ? ", in place of an older set" : "");
    return true;
}

bool quarantine_exists(const struct directory *directory) {
    return file_exists(directory->fd, FIRST) || file_exists(directory->fd, LATEST);
}

bool quarantine_remove(const struct directory *directory, struct error *error) {
    return remove_set(directory, MOVING, error) && remove_set(directory, LATEST, error) &&
           remove_set(directory, FIRST, error);
}
