/* Runs seeds in worker processes, so that even a crash or an endless loop names its seed. */
#include "unit/sim/sim.h"

#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MOST_JOBS = 256, SECONDS_PER_SEED = 120, EXIT_MISUSE = 2 };

static const char *const focus_names[FOCUSES] = {
    "all", "reconfigure", "announce", "both", "rebuild", "restore", "slow", "operate", "place"};

static const char usage[] =
    "Usage: sim [OPTION]...\n"
    "Runs the protocol's core under faults drawn from each seed, and checks what it does.\n"
    "  --first SEED   the first seed (default 1)\n"
    "  --seeds COUNT  how many to run (default 1000)\n"
    "  --jobs COUNT   processes to run them in (default 1)\n"
    "  --focus NAME   all (the default), reconfigure, announce, both of those, rebuild,\n"
    "                 restore, slow, operate or place\n"
    "  --keep-going   report every seed that fails, not just the first\n"
    "  --digest       print a hash of all messages and writes, which a refactoring must keep\n"
    "  --replay SEED  run that seed alone, and print all that happens\n";

struct settings {
    const char *program;
    uint64_t first, seeds, jobs;
    enum focus focus;
    bool keep_going, replay;
};

/* Shared with the parent. */
struct worker {
    pid_t pid;
    uint64_t seed;
    struct counters count;
};

static _Noreturn void misuse(const char *problem, const char *text) {
    fprintf(stderr, "sim: %s%s\n%s", problem, text, usage);
    exit(EXIT_MISUSE);
}

static uint64_t parse_number(const char *text, uint64_t least, uint64_t most) {
    char *end;
    errno = 0;
    uint64_t number = strtoull(text, &end, 10);
    if (*text < '0' || *text > '9' || *end || errno || number < least || number > most)
        misuse("not a number in range: ", text);
    return number;
}

static enum focus parse_focus(const char *text) {
    for (enum focus focus = 0; focus < FOCUSES; focus++)
        if (!strcmp(text, focus_names[focus]))
            return focus;
    misuse("unknown focus: ", text);
}

static struct settings parse_arguments(int count, char **arguments) {
    static const struct option options[] = {{"first", required_argument, NULL, 'f'},
                                            {"seeds", required_argument, NULL, 's'},
                                            {"jobs", required_argument, NULL, 'j'},
                                            {"focus", required_argument, NULL, 'o'},
                                            {"replay", required_argument, NULL, 'r'},
                                            {"keep-going", no_argument, NULL, 'k'},
                                            {"digest", no_argument, NULL, 'd'},
                                            {"help", no_argument, NULL, 'h'},
                                            {0}};
    struct settings settings = {.program = arguments[0], .first = 1, .seeds = 1000, .jobs = 1};
    for (int option; (option = getopt_long(count, arguments, "", options, NULL)) != -1;) {
        settings.replay |= option == 'r';
        if (option == 'f' || option == 'r')
            settings.first = parse_number(optarg, 0, INT64_MAX);
        else if (option == 's')
            settings.seeds = parse_number(optarg, 1, INT64_MAX - MOST_JOBS);
        else if (option == 'j')
            settings.jobs = parse_number(optarg, 1, MOST_JOBS);
        else if (option == 'o')
            settings.focus = parse_focus(optarg);
        else if (option == 'k')
            settings.keep_going = true;
        else if (option == 'd')
            sim.digesting = true;
        else if (option == 'h')
            exit(fputs(usage, stdout) < 0);
        else
            misuse("bad option", "");
    }
    if (optind < count)
        misuse("unexpected argument: ", arguments[optind]);
    return settings;
}

static void start_worker(const struct settings *settings, struct worker *worker) {
    fflush(stdout);
    pid_t pid = fork();
    if (pid < 0) {
        perror("sim: fork");
        exit(EXIT_FAILURE);
    }
    if (pid) {
        worker->pid = pid;
        return;
    }
    sim.count = worker->count;
    for (; worker->seed < settings->first + settings->seeds; worker->seed += settings->jobs) {
        alarm(SECONDS_PER_SEED);
        sim_run(worker->seed, settings->focus);
        worker->count = sim.count;
    }
    exit(EXIT_SUCCESS);
}

/* Returns how many seeds failed. */
static uint64_t supervise(const struct settings *settings, struct worker *workers) {
    uint64_t failures = 0;
    int status;
    for (pid_t pid; (pid = wait(&status)) > 0;) {
        struct worker *worker = workers;
        while (worker->pid != pid)
            worker++;
        worker->pid = 0;
        if (!status || (failures && !settings->keep_going))
            continue;
        failures++;
        if (WIFSIGNALED(status))
            printf("FAILED: %s\n", strsignal(WTERMSIG(status)));
        printf("To see it: %s --focus %s --replay %" PRIu64 "\n", settings->program,
               focus_names[settings->focus], worker->seed);
        worker->seed += settings->jobs;
        if (settings->keep_going && worker->seed < settings->first + settings->seeds)
            start_worker(settings, worker);
        for (uint64_t i = 0; i < settings->jobs && !settings->keep_going; i++)
            if (workers[i].pid)
                kill(workers[i].pid, SIGKILL);
    }
    return failures;
}

static double seconds_of(struct timeval time) {
    return (double)time.tv_sec + (double)time.tv_usec / SECOND;
}

static void report(const struct worker *workers, uint64_t jobs, uint64_t failures) {
    struct counters total = {0};
    int column = 0;
#define X(name)                                                                                    \
    for (uint64_t i = 0; i < jobs; i++)                                                            \
        total.name += workers[i].count.name;                                                       \
    printf("%12" PRIu64 " %-19s%s", total.name, #name, ++column % 3 ? "" : "\n");
    COUNTERS(X)
#undef X
    for (uint64_t i = 0; i < jobs && sim.digesting; i++)
        printf("\ndigest of job %" PRIu64 ": %016" PRIx64, i, workers[i].count.digest);
    struct rusage used;
    getrusage(RUSAGE_CHILDREN, &used);
    double seconds = seconds_of(used.ru_utime) + seconds_of(used.ru_stime);
    printf("\n%" PRIu64 " seeds passed and %" PRIu64
           " failed in %.1f s of CPU: %.0f seeds/s, %.0f steps/s\n",
           total.seeds, failures, seconds, (double)total.seeds / seconds,
           (double)total.steps / seconds);
}

int main(int count, char **arguments) {
    struct settings settings = parse_arguments(count, arguments);
    if (settings.replay) {
        setvbuf(stdout, NULL, _IOLBF, 0);
        sim.tracing = true;
        sim_run(settings.first, settings.focus);
        puts("passed");
        return EXIT_SUCCESS;
    }
    struct worker *workers = mmap(NULL, settings.jobs * sizeof *workers, PROT_READ | PROT_WRITE,
                                  MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (workers == MAP_FAILED) {
        perror("sim: mmap");
        return EXIT_FAILURE;
    }
    for (uint64_t i = 0; i < settings.jobs; i++) {
        workers[i].seed = settings.first + i;
        start_worker(&settings, &workers[i]);
    }
    uint64_t failures = supervise(&settings, workers);
    if (!failures || settings.keep_going)
        report(workers, settings.jobs, failures);
    return failures ? EXIT_FAILURE : EXIT_SUCCESS;
}
