/* For commands that are one call of <fpaxos/admin.h>. */
#ifndef PAXOSCTL_ADMIN_H
#define PAXOSCTL_ADMIN_H

#include <fpaxos/admin.h>

/* From the tool's arguments, and kept until admin_finish. SIGINT and SIGTERM now end a task. */
const struct fpaxos_options *admin_options(void);
/* Findings go to standard output, and the rest to standard error. */
fpaxos_report_fn admin_report;
bool admin_was_signalled(void);
/* Frees the options, and returns the exit status. */
int admin_finish(enum fpaxos_result result);

#endif
