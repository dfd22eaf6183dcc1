#include "cli.h"

#include <ctype.h>
#include <errno.h>
#include <fpaxos.h>
#include <getopt.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* getopt_long's code for an option with no letter is FIRST_CODE plus its place in the table. */
enum { MAX_ARGUMENTS = 32, HELP_CODE = 'h', VERSION_CODE = 256, FIRST_CODE };
static const double MAX_SECONDS = 1e9;

static const char *program_name = "fpaxos";

__attribute__((format(printf, 1, 0))) static void say(const char *format, va_list values) {
    char text[2048], line[4 * sizeof text];
    size_t length = 0;
    vsnprintf(text, sizeof text, format, values);
    for (const char *at = text; *at; at++) {
        if (iscntrl((unsigned char)*at))
            length += (size_t)sprintf(line + length, "\\x%02x", (unsigned char)*at);
        else
            line[length++] = *at;
    }
    fprintf(stderr, "%s: %.*s\n", program_name, (int)length, line);
}

void cli_say(const char *format, ...) {
    va_list values;
    va_start(values, format);
    say(format, values);
    va_end(values);
}

int cli_fail(const char *format, ...) {
    va_list values;
    va_start(values, format);
    say(format, values);
    va_end(values);
    return EXIT_FAILURE;
}

void cli_misuse(const char *format, ...) {
    va_list values;
    va_start(values, format);
    say(format, values);
    va_end(values);
    fprintf(stderr, "Try '%s --help'.\n", program_name);
    exit(EXIT_MISUSE);
}

static int output_error;

bool cli_flush(void) {
    if (!output_error && (fflush(stdout) != 0 || ferror(stdout))) {
        output_error = errno ? errno : EIO;
        if (output_error != EPIPE)
            cli_say("cannot write to standard output: %s", strerror(output_error));
    }
    return !output_error;
}

int cli_finish(int status) {
    return cli_flush() || output_error == EPIPE ? status : EXIT_FAILURE;
}

_Noreturn static void exit_with_version(void) {
    printf("%s (fpaxos) %s\n", program_name, fpaxos_version());
    exit(cli_finish(EXIT_SUCCESS));
}

static bool is_option(const struct cli_argument *argument) {
    return argument->name[0] == '-';
}

static void describe(const struct cli_argument *argument) {
    int width = printf("  ");
    if (is_option(argument))
        width += argument->letter ? printf("-%c, ", argument->letter) : printf("    ");
    width += printf("%s %s", argument->name, argument->value ? argument->value : "");
    printf("%*s%s\n", width < 28 ? 29 - width : 1, "", argument->help);
}

_Noreturn static void exit_with_help(const char *summary, const struct cli_argument *arguments) {
    printf("Usage: %s", program_name);
    for (const struct cli_argument *at = arguments; at->name; at++)
        if (!is_option(at))
            printf(" %s", at->name);
    printf(" [OPTION]...\n%s\n\n", summary);
    for (const struct cli_argument *at = arguments; at->name; at++)
        describe(at);
    describe(&(struct cli_argument){.name = "--help", .letter = 'h', .help = "show this help"});
    describe(&(struct cli_argument){.name = "--version", .help = "show the version"});
    exit(cli_finish(EXIT_SUCCESS));
}

static uint64_t parse_number(const struct cli_argument *argument, const char *text) {
    uint64_t max = argument->max ? argument->max : INT64_MAX;
    char *end;
    uint64_t number = strtoull(text, &end, 10);
    if (isdigit((unsigned char)text[0]) && !*end && number >= argument->min && number <= max)
        return number;
    cli_misuse("%s must be a whole number from %" PRIu64 " to %" PRIu64 ", not '%s'",
               argument->name, argument->min, max, text);
}

static double parse_seconds(const struct cli_argument *argument, const char *text) {
    char *end;
    double seconds = strtod(text, &end);
    if (end != text && !*end && seconds >= 0 && seconds <= MAX_SECONDS)
        return seconds;
    cli_misuse("%s must be a number of seconds, such as 10 or 0.5, not '%s'", argument->name, text);
}

static void assign(const struct cli_argument *argument, const char *text) {
    if (argument->flag)
        *argument->flag = true;
    else if (argument->text)
        *argument->text = text;
    else if (argument->seconds)
        *argument->seconds = parse_seconds(argument, text);
    else
        *argument->number = parse_number(argument, text);
}

static int code_of(const struct cli_argument *arguments, int place) {
    return arguments[place].letter ? arguments[place].letter : FIRST_CODE + place;
}

static const struct cli_argument *find_option(const struct cli_argument *arguments, int code) {
    for (int place = 0; arguments[place].name; place++)
        if (code_of(arguments, place) == code)
            return &arguments[place];
    return NULL;
}

_Noreturn static void refuse_option(const struct cli_argument *arguments, const char *word) {
    const struct cli_argument *known = find_option(arguments, optopt);
    if (known)
        cli_misuse("%s %s", known->name, known->flag ? "takes no value" : "needs a value");
    if (optopt > 0 && optopt < VERSION_CODE && optopt != HELP_CODE)
        cli_misuse("unknown option '-%c'", optopt);
    cli_misuse("unknown option '%s'", word);
}

static void parse_options(const char *summary, const struct cli_argument *arguments, int argc,
                          char **argv) {
    struct option options[MAX_ARGUMENTS + 3] = {{"help", no_argument, NULL, HELP_CODE},
                                                {"version", no_argument, NULL, VERSION_CODE}};
    char letters[2 * MAX_ARGUMENTS + 3] = ":h";
    size_t option_count = 2, letter_count = 2;
    for (int place = 0; place < MAX_ARGUMENTS && arguments[place].name; place++) {
        const struct cli_argument *at = &arguments[place];
        if (!is_option(at))
            continue;
        options[option_count++] =
            (struct option){at->name + 2, at->flag ? no_argument : required_argument, NULL,
                            code_of(arguments, place)};
        if (at->letter)
            letters[letter_count++] = at->letter;
        if (at->letter && !at->flag)
            letters[letter_count++] = ':';
    }
    for (int code; (code = getopt_long(argc, argv, letters, options, NULL)) != -1;) {
        if (code == HELP_CODE)
            exit_with_help(summary, arguments);
        if (code == VERSION_CODE)
            exit_with_version();
        const struct cli_argument *option = find_option(arguments, code);
        if (!option)
            refuse_option(arguments, argv[optind - 1]);
        assign(option, optarg);
    }
}

/* The installed links have a prefix, and messages should name what the user typed. */
static const char *name_as_invoked(const char *program) {
    static const char prefix[] = "fpaxos-";
    const char *invoked = program_invocation_short_name;
    bool installed = strncmp(invoked, prefix, strlen(prefix)) == 0 &&
                     strcmp(invoked + strlen(prefix), program) == 0;
    return installed ? invoked : program;
}

void cli_parse(const char *program, const char *summary, const struct cli_argument *arguments,
               int argc, char **argv) {
    program_name = name_as_invoked(program);
    parse_options(summary, arguments, argc, argv);
    for (const struct cli_argument *at = arguments; at->name; at++) {
        if (is_option(at))
            continue;
        if (optind < argc)
            assign(at, argv[optind++]);
        else if (at->name[0] != '[')
            cli_misuse("%s is missing: %s", at->name, at->help);
    }
    if (optind < argc)
        cli_misuse("unexpected argument '%s'", argv[optind]);
}
