/* Runs the tables of plan.h as SCHED_FIFO threads on one CPU, and prints the blocking in nanoseconds: the most
 * processor time that the lower threads got within one interval in which some other thread always had work pending.
 *
 * Threads count their steps. When the count reaches that of a cue, the thread that runs next wakes the director,
 * which outranks all and acts for the environment. No timer releases anything, and work is counted in thread CPU
 * time, so other load on the machine changes neither the order nor the result.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <setjmp.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "plan.h"

enum { IDLE_PRIORITY = 1, LOWEST_PRIORITY, ABOVE_ALL_PRIORITY = LOWEST_PRIORITY + LEVELS, DIRECTOR_PRIORITY };

/* Each table ends in a spare row, as C has no empty arrays. */
static const struct {
    int thread;
    enum { WORK, LOCK, TRY_FREE, TRY_HELD, UNLOCK, SLEEP, FINISH } name;
    int64_t argument;
} operations[] = {OPERATIONS{0}};

static const struct {
    int after_steps;
    enum { RELEASE, WAKE, TIMEOUT, SLICE } action;
    int thread;
} cues[] = {CUES{0}};

static struct mutex {
    int protocol, ceiling_level;
    pthread_mutex_t handle;
} mutexes[] = {MUTEXES{0}};

static struct thread {
    int level;
    bool is_lower;
    _Atomic int unfinished_jobs;
    _Atomic bool asleep;
    pthread_t handle;
    clockid_t clock;
    sem_t released, woken;
} threads[] = {THREADS{0}};

static sem_t cue_due, gave_up;
static _Thread_local sigjmp_buf give_up;
static _Atomic int steps, next_cue;
static _Atomic int64_t interval_start = -1, blocking;

static void require(int error, const char *what) {
    if (error) {
        fprintf(stderr, "%s: %s\n", what, strerror(error));
        exit(error == EPERM ? NO_PERMISSION : EXIT_FAILURE);
    }
}

static void await(sem_t *semaphore) {
    while (sem_wait(semaphore)) {
    }
}

/* The measurement. */

static int64_t nanoseconds(clockid_t clock) {
    struct timespec time;
    require(clock_gettime(clock, &time) ? errno : 0, "clock_gettime");
    return time.tv_sec * INT64_C(1000000000) + time.tv_nsec;
}

static int64_t time_of_lower_threads(void) {
    int64_t sum = 0;
    for (int i = 0; i < N_THREADS; i++)
        sum += threads[i].is_lower ? nanoseconds(threads[i].clock) : 0;
    return sum;
}

static void update_interval(void) {
    bool pending = false;
    for (int i = 0; i < N_THREADS; i++)
        pending |= !threads[i].is_lower && threads[i].unfinished_jobs && !threads[i].asleep;
    if (pending && interval_start < 0) {
        interval_start = time_of_lower_threads();
    } else if (!pending && interval_start >= 0) {
        int64_t length = time_of_lower_threads() - interval_start;
        blocking = length > blocking ? length : blocking;
        interval_start = -1;
    }
}

/* The environment. */

static bool cue_is_due(void) { return next_cue < N_CUES && cues[next_cue].after_steps <= steps; }

static void checkpoint(void) {
    while (cue_is_due())
        sem_post(&cue_due);
    update_interval();
}

static void set_priority(struct thread *thread, int priority) {
    require(pthread_setschedprio(thread->handle, priority), "pthread_setschedprio");
}

static void act(int action, struct thread *thread) {
    if (action == RELEASE) {
        thread->unfinished_jobs++;
        sem_post(&thread->released);
    } else if (action == WAKE) {
        thread->asleep = false;
        sem_post(&thread->woken);
    } else { /* A waiter must run to give up; and a thread that is lowered goes first among its equals. */
        if (action == TIMEOUT)
            pthread_kill(thread->handle, SIGUSR1);
        set_priority(thread, ABOVE_ALL_PRIORITY);
        if (action == TIMEOUT)
            await(&gave_up);
        set_priority(thread, LOWEST_PRIORITY + thread->level);
    }
}

static void *direct(void *unused) {
    for (;;) {
        await(&cue_due);
        while (cue_is_due()) {
            int cue = next_cue++;
            act(cues[cue].action, &threads[cues[cue].thread]);
        }
        update_interval();
    }
    return unused;
}

/* The tasks. */

static void work(int64_t length) {
    int64_t end = nanoseconds(CLOCK_THREAD_CPUTIME_ID) + length;
    while (nanoseconds(CLOCK_THREAD_CPUTIME_ID) < end) {
    }
}

/* Linux takes a waiter off the mutex before it runs a handler, so leaving by a jump is a timeout without a timer. */
static void leave_lock(int signal_number) { siglongjmp(give_up, signal_number); }

static void lock(pthread_mutex_t *mutex) {
    if (sigsetjmp(give_up, 1)) {
        steps++;
        sem_post(&gave_up);
    } else {
        require(pthread_mutex_lock(mutex), "pthread_mutex_lock");
        steps++;
    }
}

static void perform(struct thread *self, int name, int64_t argument) {
    pthread_mutex_t *mutex = name == WORK ? NULL : &mutexes[argument].handle;
    if (name == WORK) {
        work(argument);
    } else if (name == LOCK) {
        lock(mutex);
    } else if (name == TRY_FREE) {
        require(pthread_mutex_trylock(mutex), "a try-lock that succeeds in the model");
    } else if (name == TRY_HELD) {
        require(pthread_mutex_trylock(mutex) ? 0 : EINVAL, "a try-lock that fails in the model");
    } else if (name == UNLOCK) {
        require(pthread_mutex_unlock(mutex), "pthread_mutex_unlock");
    } else if (name == SLEEP) {
        self->asleep = true;
        await(&self->woken);
    } else {
        self->unfinished_jobs--;
        await(&self->released);
    }
}

static void *run_task(void *argument) {
    struct thread *self = argument;
    await(&self->released);
    for (int i = 0; i < N_OPERATIONS; i++) {
        if (&threads[operations[i].thread] == self) {
            checkpoint();
            steps++;
            perform(self, operations[i].name, operations[i].argument);
        }
    }
    for (;;) /* Its clock must outlive its work. */
        pause();
    return NULL;
}

/* The set-up. */

static void take_one_cpu(void) {
    cpu_set_t cpus;
    CPU_ZERO(&cpus);
    CPU_SET(sched_getcpu(), &cpus);
    require(sched_setaffinity(0, sizeof cpus, &cpus) ? errno : 0, "sched_setaffinity");
    struct sched_param idle = {.sched_priority = IDLE_PRIORITY};
    require(pthread_setschedparam(pthread_self(), SCHED_FIFO, &idle), "pthread_setschedparam");
}

static void create_mutex(struct mutex *mutex) {
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_settype(&attributes, PTHREAD_MUTEX_RECURSIVE);
    require(pthread_mutexattr_setprotocol(&attributes, mutex->protocol), "pthread_mutexattr_setprotocol");
    if (mutex->protocol == PTHREAD_PRIO_PROTECT)
        pthread_mutexattr_setprioceiling(&attributes, LOWEST_PRIORITY + mutex->ceiling_level);
    require(pthread_mutex_init(&mutex->handle, &attributes), "pthread_mutex_init");
}

static pthread_t create_thread(int priority, void *(*entry)(void *), void *argument) {
    pthread_t handle;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setinheritsched(&attributes, PTHREAD_EXPLICIT_SCHED);
    pthread_attr_setschedpolicy(&attributes, SCHED_FIFO);
    pthread_attr_setschedparam(&attributes, &(struct sched_param){.sched_priority = priority});
    require(pthread_create(&handle, &attributes, entry, argument), "pthread_create");
    return handle;
}

int main(void) {
    alarm(SECONDS);
    signal(SIGUSR1, leave_lock);
    take_one_cpu();
    sem_init(&cue_due, 0, 0);
    sem_init(&gave_up, 0, 0);
    for (int i = 0; i < N_MUTEXES; i++)
        create_mutex(&mutexes[i]);
    for (struct thread *thread = threads; thread < threads + N_THREADS; thread++) {
        sem_init(&thread->released, 0, 0);
        sem_init(&thread->woken, 0, 0);
        thread->handle = create_thread(LOWEST_PRIORITY + thread->level, run_task, thread);
        require(pthread_getcpuclockid(thread->handle, &thread->clock), "pthread_getcpuclockid");
    }
    create_thread(DIRECTOR_PRIORITY, direct, NULL);

    do { /* This thread runs only while no other can. */
        usleep(1000);
        checkpoint();
    } while (steps < STEPS || next_cue < N_CUES);
    update_interval();
    printf("%lld\n", (long long)blocking);
    return EXIT_SUCCESS;
}
