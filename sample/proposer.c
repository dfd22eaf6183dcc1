#include "program.h"

int main(int argc, char **argv) {
    const struct cli_argument arguments[] = {
        ID_ARGUMENT, OPTIONAL_CONFIG_ARGUMENT, TLS_ARGUMENTS, {0}};
    cli_parse("proposer", "Run a proposer, which may lead and stores nothing.", arguments, argc,
              argv);
    program_open(program_options(FPAXOS_PROPOSER));
    return program_finish(program_run());
}
