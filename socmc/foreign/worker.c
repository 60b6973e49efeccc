/* Runs a firmware's library on the scenarios that socmc puts in shared memory; exchange.py states the protocol.
 *
 * This process only loads the library. Its child processes make the calls, so that it survives any crash.
 * A library whose state lies wholly in its own globals needs just one child, which swaps them between scenarios.
 * A copy of those globals is called an image. Any other library gets a child for each scenario.
 *
 * Arguments: the file descriptors of the shared memory and of the socket, the library, the CPU seconds that one call
 * may take, 1 to allow swapping, and the names of the parameters.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <math.h>
#include <poll.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>
#ifdef __linux__
#include <link.h>
#endif

#include "exchange.h"

/* Larger globals take longer to swap than a process takes to start. */
#define MOST_SWAPPED_BYTES (1u << 20)
/* The fence is memory without access. Single pages fill the gaps between earlier mappings, and a wide area follows. */
#define FENCE_PAGES 256
#define FENCE_BYTES (1u << 24)

typedef struct {
    pid_t pid;
    int socket;
} child_process;

/* A lane resumes in a new process when a reboot has ended its previous process. */
typedef enum { CONTINUES, BEGINS, RESUMES } lane_start;

typedef struct {
    int first_lane, stop_lane;
    lane_start how;
} child_request;

typedef enum { DIED, DONE, REBOOTS } answer;

static struct exchange *exchange;
static int parent_socket;
static double timeout_s;
static child_process children[LANES];

static void (*firmware_init)(float, float);
static float (*firmware_step)(float, float, float, float);
static int (*firmware_set)(const char *, float);
static float (*firmware_pack_step)(float, float, const float *, float, float *, int);
static void (*firmware_wake)(float, float);
static void (*firmware_charger)(int);
static size_t (*firmware_save)(void *, size_t);
static void (*firmware_restore)(const void *, size_t);
static char **parameter_names;

/* `globals` is the library's writable memory. `images` has a copy for each lane, and then one as it was loaded.
 * If `image_bytes` is 0, there is no swapping. */
static char *globals, *images;
static size_t image_bytes;

static void fail(const char *what, const char *detail)
{
    fprintf(stderr, "%s%s\n", what, detail);
    _exit(1);
}

static void *mapped(size_t bytes, int access, int sharing, int file)
{
    void *memory = mmap(NULL, bytes, access, sharing | (file < 0 ? MAP_ANONYMOUS : 0), file, 0);
    if (memory == MAP_FAILED) {
        fail("memory cannot be mapped: ", strerror(errno));
    }
    return memory;
}

/* ---- The watchdog: a call that is running at two successive ticks of CPU time has timed out. ---- */

static void on_tick(int number)
{
    static int32_t calls_seen = -1;
    (void)number;
    if (exchange->calls == calls_seen) {
        if (exchange->lane >= 0) {
            exchange->halts[exchange->lane] = TIMED_OUT;
        }
        raise(SIGXCPU);
    }
    calls_seen = exchange->calls;
}

static void tick_every(double seconds)
{
    const struct timeval period = {(time_t)seconds, (suseconds_t)((seconds - (double)(time_t)seconds) * 1e6)};
    const struct itimerval timer = {period, period};
    struct sigaction action = {.sa_handler = on_tick, .sa_flags = SA_RESTART};
    sigaction(SIGPROF, &action, NULL);
    setitimer(ITIMER_PROF, &timer, NULL);
}

/* ---- Loading ---- */

#ifdef __linux__
/* Finds the writable segment of the library at *base, without the part that is made read-only after loading.
 * A library with thread-local storage, or with several writable segments, is not swapped. */
static int find_globals(struct dl_phdr_info *object, size_t size, void *base)
{
    const uintptr_t page = (uintptr_t)sysconf(_SC_PAGESIZE);
    uintptr_t fixed_end = 0, start = 0, end = 0;
    (void)size;
    if (object->dlpi_addr != *(uintptr_t *)base) {
        return 0;
    }
    for (int j = 0; j < object->dlpi_phnum; j++) {
        if (object->dlpi_phdr[j].p_type == PT_TLS) {
            return 1;
        }
        if (object->dlpi_phdr[j].p_type == PT_GNU_RELRO) {
            fixed_end = object->dlpi_phdr[j].p_vaddr + object->dlpi_phdr[j].p_memsz;
        }
    }
    for (int j = 0; j < object->dlpi_phnum; j++) {
        const ElfW(Phdr) *segment = &object->dlpi_phdr[j];
        const bool is_writable = segment->p_type == PT_LOAD && (segment->p_flags & PF_W);
        if (is_writable && segment->p_vaddr + segment->p_memsz > fixed_end) {
            if (end) {
                return 1;
            }
            start = segment->p_vaddr > fixed_end ? segment->p_vaddr : fixed_end;
            end = (segment->p_vaddr + segment->p_memsz + page - 1) / page * page; /* An overrun lands here. */
        }
    }
    globals = (char *)(object->dlpi_addr + start);
    image_bytes = end - start <= MOST_SWAPPED_BYTES ? end - start : 0;
    return 1;
}

static void prepare_swapping(void *library)
{
    struct link_map *map;
    if (dlinfo(library, RTLD_DI_LINKMAP, &map) == 0) {
        uintptr_t base = map->l_addr;
        dl_iterate_phdr(find_globals, &base);
    }
    if (image_bytes) {
        images = mapped((LANES + 1) * image_bytes, PROT_READ | PROT_WRITE, MAP_SHARED, -1);
        memcpy(images + LANES * image_bytes, globals, image_bytes);
    }
}
#else
static void prepare_swapping(void *library) { (void)library; }
#endif

static void *find_function(void *library, const char *name, bool is_needed)
{
    void *found = dlsym(library, name);
    if (!found && is_needed) {
        fail("it does not define ", name);
    }
    return found;
}

static void load(const char *path, bool may_swap)
{
    int binding = RTLD_NOW;
#if defined(RTLD_DEEPBIND) && !defined(SANITIZED)
    binding |= RTLD_DEEPBIND; /* A built library's own `step` or `time` comes before the C library's. */
#endif
    /* The library is mapped below these, so that a write past its globals faults and reaches no other scenario. */
    for (int page = 0; page < FENCE_PAGES; page++) {
        mapped(1, PROT_NONE, MAP_PRIVATE, -1);
    }
    mapped(FENCE_BYTES, PROT_NONE, MAP_PRIVATE, -1);

    tick_every(timeout_s > 1 ? timeout_s : 1); /* For a constructor that never returns. */
    void *library = dlopen(path, binding);
    tick_every(0);
    if (!library) {
        fail("it cannot be loaded: ", dlerror());
    }
    *(void **)&firmware_init = find_function(library, "socmc_init", true);
    *(void **)&firmware_pack_step = find_function(library, "socmc_pack_step", false);
    *(void **)&firmware_step = find_function(library, "socmc_step", !firmware_pack_step);
    *(void **)&firmware_set = find_function(library, "socmc_set_parameter", *parameter_names != NULL);
    *(void **)&firmware_wake = find_function(library, "socmc_wake", false);
    *(void **)&firmware_charger = find_function(library, "socmc_charger", false);
    const bool has_save = find_function(library, "socmc_save", false) != NULL;
    *(void **)&firmware_restore = find_function(library, "socmc_restore", has_save);
    *(void **)&firmware_save = find_function(library, "socmc_save", firmware_restore != NULL);
    exchange->hooks = (firmware_wake ? WAKES : 0) | (firmware_restore ? RESTORES : 0) |
                      (firmware_pack_step ? TAKES_CELLS : 0) | (firmware_step ? TAKES_ONE_VOLTAGE : 0) |
                      (firmware_charger ? TAKES_CHARGER : 0);
    if (may_swap) {
        prepare_swapping(library);
    }
    fflush(NULL);
}

/* ---- In a child ---- */

static void set_parameters(int lane)
{
    for (int j = 0; parameter_names[j]; j++) {
        if (!firmware_set(parameter_names[j], exchange->parameters[j])) {
            exchange->halts[lane] = REFUSED;
            fail("socmc_set_parameter returned 0 for ", parameter_names[j]);
        }
    }
}

static void count_call(void) { exchange->calls = (exchange->calls + 1) & CALLS_MASK; }

static void power_up(int lane, float soc, float temperature_c)
{
    if (image_bytes) {
        memcpy(globals, images + (size_t)LANES * image_bytes, image_bytes);
    }
    set_parameters(lane);
    firmware_init(soc, temperature_c);
    set_parameters(lane);
    exchange->last_charger[lane] = 0;
}

static void save(int lane)
{
    const size_t room = sizeof exchange->saved[lane];
    const size_t bytes = firmware_save ? firmware_save(exchange->saved[lane], room) : 0;
    if (firmware_save && (bytes == 0 || bytes > room)) {
        exchange->halts[lane] = REFUSED;
        fail("socmc_save must return the bytes that it wrote, ", "at least 1 and at most its size");
    }
    exchange->saved_soc[lane] = exchange->last_soc[lane];
    exchange->saved_bytes[lane] = (int32_t)bytes;
}

static void restart(int lane, float temperature_c)
{
    power_up(lane, exchange->from_saved ? exchange->saved_soc[lane] : exchange->restart_soc[lane], temperature_c);
    if (exchange->from_saved && firmware_restore) {
        firmware_restore(exchange->saved[lane], (size_t)exchange->saved_bytes[lane]);
    }
}

/* Code that has only socmc_pack_step is given a single cell as a pack of one. */
static float call_step(int lane, float dt_s, float current_a, const float *voltages_v, float temperature_c)
{
    if (firmware_step && !exchange->cells) {
        return firmware_step(dt_s, current_a, *voltages_v, temperature_c);
    }
    const int cells = exchange->cells ? exchange->cells : 1;
    return firmware_pack_step(dt_s, current_a, voltages_v, temperature_c, exchange->last_cell_socs[lane], cells);
}

static void fill_with_nan(float values[MOST_CELLS])
{
    for (int cell = 0; cell < MOST_CELLS; cell++) {
        values[cell] = NAN;
    }
}

static void before_sample(int lane, int32_t k)
{
    const float slept_s = exchange->slept_s[lane][k], temperature_c = exchange->temperature_c[lane][k];
    if (exchange->events[lane][k] & SAVES_FIRST) {
        save(lane);
    }
    if (slept_s > 0 && firmware_wake) {
        firmware_wake(slept_s, temperature_c);
    } else if (slept_s > 0) {
        float missing_v[MOST_CELLS];
        fill_with_nan(missing_v);
        call_step(lane, slept_s, 0, missing_v, temperature_c);
    }
    if (exchange->events[lane][k] & SAVES) {
        save(lane);
    }
}

static void tell_of_charger(int lane, int32_t state)
{
    if (firmware_charger && state != exchange->last_charger[lane]) {
        exchange->last_charger[lane] = state;
        firmware_charger(state);
    }
}

/* A reboot needs a fresh image. Without swapping this process cannot make one, so the lane stops at that tick and
 * resumes in a new process. */
static answer run_with_events(int lane, bool resumes)
{
    struct exchange *const shared = exchange;
    const int32_t cells = shared->cells;
    for (int32_t k = shared->done[lane]; k < shared->counts[lane]; k++, resumes = false) {
        const float temperature_c = shared->temperature_c[lane][k];
        count_call();
        if (!resumes) {
            before_sample(lane, k);
        }
        if (shared->events[lane][k] & RESTARTS) {
            if (!image_bytes && !resumes) {
                return REBOOTS;
            }
            restart(lane, temperature_c);
        }
        if (!(shared->events[lane][k] & SKIPS)) {
            const float *voltages_v = cells ? &shared->cells_v[lane][k * cells] : &shared->voltage_v[lane][k];
            const float current_a = shared->current_a[lane][k];
            tell_of_charger(lane, shared->events[lane][k] / CHARGER_UNIT);
            shared->last_soc[lane] = call_step(lane, shared->dt_s, current_a, voltages_v, temperature_c);
        }
        if (cells) {
            memcpy(&shared->cell_socs[lane][k * cells], shared->last_cell_socs[lane], cells * sizeof(float));
        }
        shared->soc[lane][k] = shared->last_soc[lane];
        shared->done[lane] = k + 1;
    }
    return DONE;
}

static answer run_plain_samples(int lane)
{
    struct exchange *const shared = exchange;
    float (*const step)(float, float, float, float) = firmware_step;
    const int32_t count = shared->counts[lane];
    const float dt_s = shared->dt_s;
    for (int32_t k = 0, calls = shared->calls; k < count; k++) {
        shared->calls = ++calls & CALLS_MASK;
        shared->soc[lane][k] =
            step(dt_s, shared->current_a[lane][k], shared->voltage_v[lane][k], shared->temperature_c[lane][k]);
        shared->done[lane] = k + 1;
    }
    return DONE;
}

static answer run_lane(int lane, lane_start how)
{
    exchange->lane = lane;
    count_call();
    if (how == BEGINS) {
        power_up(lane, exchange->guess[lane], exchange->first_temperature_c[lane]);
        exchange->last_soc[lane] = exchange->guess[lane];
        fill_with_nan(exchange->last_cell_socs[lane]);
        if (exchange->from_saved) {
            save(lane);
        }
    } else if (image_bytes) {
        memcpy(globals, images + (size_t)lane * image_bytes, image_bytes);
    }
    const bool is_plain = firmware_step && !exchange->has_events && !exchange->cells;
    const answer ending = is_plain ? run_plain_samples(lane) : run_with_events(lane, how == RESUMES);
    if (image_bytes && exchange->goes_on[lane]) {
        memcpy(images + (size_t)lane * image_bytes, globals, image_bytes);
    }
    return ending;
}

static void serve_requests(int socket)
{
    child_request next;
    tick_every(timeout_s);
    while (recv(socket, &next, sizeof next, MSG_WAITALL) == sizeof next) {
        char ending = DONE;
        for (int lane = next.first_lane; lane < next.stop_lane; lane++) {
            if (exchange->counts[lane]) {
                ending = (char)run_lane(lane, next.how);
            }
        }
        exchange->lane = -1;
        fflush(NULL);
        send(socket, &ending, 1, 0);
    }
    _exit(0);
}

/* ---- Managing the children ---- */

static void start_child(child_process *child)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM, 0, ends) != 0 || (child->pid = fork()) < 0) {
        fail("no process can be started: ", strerror(errno));
    }
    if (child->pid == 0) {
        close(parent_socket);
        close(ends[0]);
        serve_requests(ends[1]);
    }
    close(ends[1]);
    child->socket = ends[0];
}

/* Waits for the child to end, and returns why it did. */
static int32_t reap_child(child_process *child)
{
    int status;
    waitpid(child->pid, &status, 0);
    close(child->socket);
    child->pid = 0;
    return WIFSIGNALED(status) ? WTERMSIG(status) : EXITED + WEXITSTATUS(status);
}

static void stop_child(child_process *child)
{
    if (child->pid) {
        kill(child->pid, SIGKILL);
        reap_child(child);
    }
}

/* Sends the request, and waits for the answer. If socmc itself has ended meanwhile, every process here is killed. */
static answer ask_child(const child_process *child, child_request next)
{
    struct pollfd sockets[2] = {{child->socket, POLLIN, 0}, {parent_socket, POLLIN, 0}};
    char ending;
    send(child->socket, &next, sizeof next, 0);
    while (poll(sockets, 2, -1) < 0) {
    }
    if (sockets[1].revents) {
        kill(0, SIGKILL);
    }
    return recv(child->socket, &ending, 1, 0) == 1 ? (answer)ending : DIED;
}

static void run_span(bool begins)
{
    for (int lane = 0; lane < LANES; lane++) {
        child_process *child = &children[image_bytes ? 0 : lane];
        if (!image_bytes && begins) {
            stop_child(child);
        }
        if (!exchange->counts[lane]) {
            continue;
        }
        if (!child->pid) {
            start_child(child);
        }
        exchange->lane = lane;
        const int stop_lane = image_bytes ? LANES : lane + 1;
        answer answered = ask_child(child, (child_request){lane, stop_lane, begins ? BEGINS : CONTINUES});
        if (answered == REBOOTS) {
            stop_child(child);
            start_child(child);
            exchange->lane = lane;
            answered = ask_child(child, (child_request){lane, lane + 1, RESUMES});
        }
        if (answered == DIED) {
            const int32_t ending = reap_child(child);
            lane = exchange->lane < lane || exchange->lane >= LANES ? lane : exchange->lane;
            exchange->halts[lane] = exchange->halts[lane] ? exchange->halts[lane] : ending;
            exchange->lane = -1;
        } else if (image_bytes) {
            return;
        } else if (!exchange->goes_on[lane]) {
            stop_child(child);
        }
    }
}

int main(int count, char **words)
{
    const struct rlimit no_core = {0, 0};
    char request;
    (void)count;
    setrlimit(RLIMIT_CORE, &no_core);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGUSR1, SIG_IGN); /* Slurm sends these as warnings, which are meant for socmc. */
    signal(SIGUSR2, SIG_IGN);
    if (getenv("SOCMC_KEEPS_OUTPUT")) {
        setvbuf(stdout, NULL, _IONBF, 0); /* A crash would lose the last lines. */
    }
    exchange = mapped(sizeof *exchange, PROT_READ | PROT_WRITE, MAP_SHARED, atoi(words[1]));
    parent_socket = atoi(words[2]);
    timeout_s = atof(words[4]);
    parameter_names = &words[6];
    load(words[3], atoi(words[5]) == 1);

    while (send(parent_socket, "", 1, 0) == 1 && recv(parent_socket, &request, 1, 0) == 1) {
        run_span(request == BEGIN);
    }
    kill(0, SIGKILL);
}
