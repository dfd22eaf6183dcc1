/* paxosctl's commands, one file each. */
#ifndef PAXOSCTL_H
#define PAXOSCTL_H

#include "cli.h"

/* argv[0] is the command's name. Each returns the exit status. */
int check_command(int argc, char **argv);
int quorum_command(int argc, char **argv);
int plan_command(int argc, char **argv);
int submit_command(int argc, char **argv);
int tail_command(int argc, char **argv);
int status_command(int argc, char **argv);
int health_command(int argc, char **argv);
int verify_command(int argc, char **argv);
int trim_command(int argc, char **argv);
int reconfigure_command(int argc, char **argv);
int transfer_command(int argc, char **argv);
int backup_command(int argc, char **argv);
int restore_command(int argc, char **argv);

#endif
