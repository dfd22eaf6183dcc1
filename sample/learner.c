#include "output.h"
#include "program.h"

int main(int argc, char **argv) {
    const struct cli_argument arguments[] = {OPTIONAL_CONFIG_ARGUMENT, TLS_ARGUMENTS, {0}};
    cli_parse("learner", "Follow the log, and print each value as INDEX<TAB>VALUE.", arguments,
              argc, argv);

    struct fpaxos_options *options = program_options(FPAXOS_LEARNER);
    fpaxos_options_on_deliver(options, output_value);
    program_open(options);
    return program_finish(output_finish(program_run()));
}
