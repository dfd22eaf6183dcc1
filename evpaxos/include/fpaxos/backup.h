/* For a quorum that is lost for good: copies a stopped acceptor's log and snapshot to a file, and
 * starts a new cluster from it. Both calls block, need no node, and may run on any thread. */
#ifndef FPAXOS_BACKUP_H
#define FPAXOS_BACKUP_H

#include <fpaxos/export.h>

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Says what a backup holds. */
struct fpaxos_backup;

/* Writes a new file from the store of acceptor `id`. Both calls return NULL on failure, with the
 * reason in `error`, which may be NULL. */
FPAXOS_API struct fpaxos_backup *fpaxos_backup_create(const char *config_path, int id,
                                                      const char *backup_path, char *error,
                                                      size_t error_size);
/* Fills the empty store of acceptor `id` of a new cluster, which refuses the old cluster's nodes.
 * Do so for each acceptor, with the same backup, members and quorums, before its first start. */
FPAXOS_API struct fpaxos_backup *fpaxos_backup_restore(const char *config_path, int id,
                                                       const char *backup_path, char *error,
                                                       size_t error_size);
/* Takes NULL too. */
FPAXOS_API void fpaxos_backup_free(struct fpaxos_backup *backup);

/* The snapshot holds the state after this value; 0 if there is none. */
FPAXOS_API uint64_t fpaxos_backup_snapshot_index(const struct fpaxos_backup *backup);
/* The log holds the values from first to last. The old cluster may have chosen later ones. */
FPAXOS_API uint64_t fpaxos_backup_first_index(const struct fpaxos_backup *backup);
FPAXOS_API uint64_t fpaxos_backup_last_index(const struct fpaxos_backup *backup);
/* Values after this one had the acceptor's vote, but the old cluster may not have chosen them. */
FPAXOS_API uint64_t fpaxos_backup_chosen_index(const struct fpaxos_backup *backup);
/* Tells backups apart. */
FPAXOS_API uint64_t fpaxos_backup_checksum(const struct fpaxos_backup *backup);

#ifdef __cplusplus
}
#endif

#endif
