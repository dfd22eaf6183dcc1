#include "background.h"

#include "program.h"

#include <pthread.h>
#include <utlist.h>

struct job {
    void (*work)(void *arg);
    fpaxos_done_fn *done;
    void *arg;
    struct job *prev, *next;
};

static struct queue {
    pthread_t thread;
    pthread_cond_t changed;
    struct job *jobs;
} queues[LANES];
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static bool stopping;

static struct job *take(struct queue *queue) {
    pthread_mutex_lock(&lock);
    while (!queue->jobs && !stopping)
        pthread_cond_wait(&queue->changed, &lock);
    struct job *job = queue->jobs;
    if (job)
        DL_DELETE(queue->jobs, job);
    if (job && stopping)
        job->work = NULL;
    pthread_mutex_unlock(&lock);
    return job;
}

static void *run_lane(void *queue) {
    for (struct job *job; (job = take(queue)); free(job)) {
        if (!job->work)
            continue;
        job->work(job->arg);
        enum fpaxos_result result = fpaxos_call_from_thread(program.node, job->done, job->arg);
        if (result != FPAXOS_OK && result != FPAXOS_STOPPED)
            _Exit(cli_fail("cannot reach the loop: %s", fpaxos_result_text(result)));
    }
    return NULL;
}

void background(enum lane lane, void (*work)(void *arg), fpaxos_done_fn *done, void *arg) {
    if (stopping)
        return;
    struct job *job = or_exit(malloc(sizeof *job));
    *job = (struct job){work, done, arg};
    pthread_mutex_lock(&lock);
    DL_APPEND(queues[lane].jobs, job);
    pthread_mutex_unlock(&lock);
    pthread_cond_signal(&queues[lane].changed);
}

void background_start(void) {
    for (struct queue *queue = queues; queue < queues + LANES; queue++)
        if (pthread_cond_init(&queue->changed, NULL) != 0 ||
            pthread_create(&queue->thread, NULL, run_lane, queue) != 0)
            exit(cli_fail("cannot start a thread"));
}

void background_stop(void) {
    pthread_mutex_lock(&lock);
    stopping = true;
    pthread_mutex_unlock(&lock);
    for (struct queue *queue = queues; queue < queues + LANES; queue++) {
        pthread_cond_signal(&queue->changed);
        pthread_join(queue->thread, NULL);
    }
}
