#include "program.h"

int main(int argc, char **argv) {
    const struct cli_argument arguments[] = {
        ID_ARGUMENT, OPTIONAL_CONFIG_ARGUMENT, TLS_ARGUMENTS, {0}};
    cli_parse("acceptor", "Run an acceptor, which votes and stores the log.", arguments, argc,
              argv);
    program_open(program_options(FPAXOS_ACCEPTOR));
    return program_finish(program_run());
}
