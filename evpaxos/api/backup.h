/* What both kinds of backup return. */
#ifndef EVPAXOS_API_BACKUP_H
#define EVPAXOS_API_BACKUP_H

#include "evpaxos/store/backup/backup.h"

struct fpaxos_backup {
    struct backup_summary summary;
};

#endif
