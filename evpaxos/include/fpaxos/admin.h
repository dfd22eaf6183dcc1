/* An operator's tasks on a running cluster, as paxosctl does them.
 *
 * Each call blocks, runs a client node of its own, and may be made on any thread. Of `options`,
 * which may be NULL, it uses the TLS files, the log settings and the callbacks' `arg`. It gives up
 * after `timeout_ms` without progress; here 0 means five seconds. It returns:
 *
 *   FPAXOS_OK           yes, or done
 *   FPAXOS_REFUSED      no, or failed
 *   FPAXOS_INVALID      a file or an argument is wrong
 *   FPAXOS_STOPPED      the cluster, or the member to back up, does not answer
 *   FPAXOS_INTERRUPTED  `report` returned false */
#ifndef FPAXOS_ADMIN_H
#define FPAXOS_ADMIN_H

#include <fpaxos.h>
#include <fpaxos/backup.h>

#ifdef __cplusplus
extern "C" {
#endif

enum fpaxos_report_kind {
    FPAXOS_REPORT_PROGRESS = 0, /* about once a second */
    FPAXOS_REPORT_FINDING = 1,
    FPAXOS_REPORT_FAILURE = 2 /* why the result is not FPAXOS_OK */
};

/* One line for people, whose wording may change. Later releases may add kinds. Returning false ends
 * the task. May be NULL. */
typedef bool fpaxos_report_fn(enum fpaxos_report_kind kind, const char *text, void *arg);

/* Whether values are being chosen, and still would be without the members that have this id, or
 * without the leader if it is -1. Adds no value to the log. */
FPAXOS_API enum fpaxos_result fpaxos_admin_health(const char *config_path, int without,
                                                  const struct fpaxos_options *options,
                                                  unsigned timeout_ms, fpaxos_report_fn *report);
/* Reports what a reconfiguration would change, and whether all members of the target answer. */
FPAXOS_API enum fpaxos_result fpaxos_admin_preview(const char *config_path, const char *target_path,
                                                   const struct fpaxos_options *options,
                                                   unsigned timeout_ms, fpaxos_report_fn *report);
/* Has each acceptor read its log and snapshot from its disk, and compares the logs. */
FPAXOS_API enum fpaxos_result fpaxos_admin_verify(const char *config_path,
                                                  const struct fpaxos_options *options,
                                                  unsigned timeout_ms, fpaxos_report_fn *report);
/* Like fpaxos_trim, but needs no leader, and waits until the acceptors that are up have agreed. */
FPAXOS_API enum fpaxos_result fpaxos_admin_trim(const char *config_path, uint64_t index,
                                                const struct fpaxos_options *options,
                                                unsigned timeout_ms, fpaxos_report_fn *report);
/* Like fpaxos_backup_create, from an acceptor that runs anywhere. The file reaches every value that
 * was acknowledged before the call. With FPAXOS_OK, the caller frees `*backup`. */
FPAXOS_API enum fpaxos_result fpaxos_admin_backup(const char *config_path, int id,
                                                  const char *backup_path,
                                                  struct fpaxos_backup **backup,
                                                  const struct fpaxos_options *options,
                                                  unsigned timeout_ms, fpaxos_report_fn *report);

#ifdef __cplusplus
}
#endif

#endif
