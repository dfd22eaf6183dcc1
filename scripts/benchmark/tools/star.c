/* A star network that needs no netem. Host I is a network namespace with the address 10.0.0.(I+1)
 * on a TUN device, and each host's link to the switch has a rate, a delay and a queue each way.
 * The switch can add a delay of its own for each pair of hosts, which puts them far apart.
 *
 * Prints one line with the descriptor of each namespace. They have no names, so they vanish with
 * this process and what runs in them. Any input is answered with a line of the packets dropped and
 * the bytes that each link has carried. The end of input ends the program. */
#include <arpa/inet.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <poll.h>
#include <sched.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <time.h>
#include <unistd.h>

enum {
    MAX_HOSTS = 200,
    FIRST_ADDRESS = 0x0a000001,
    MTU = 1500,
    JUMBO_MTU = 9000, /* from a gigabit on, or forwarding would take the cores that we measure */
    GIGABIT = 1000000000,
    IP_HEADER = 20,
    ETHERNET_HEADER = 14, /* not carried by TUN, but charged */
    QUEUE_PACKETS = 1000, /* netem's default */
    READS_PER_TURN = 64,
};
static const int64_t SECOND = 1000000000, NEVER = INT64_MAX;

struct packet {
    size_t size;
    int source, destination;
    unsigned char bytes[];
};

/* A packet reaches the end of one of these at each arrival. */
enum stage { UPLINK, DISTANCE, DOWNLINK };

struct arrival {
    int64_t at;
    uint64_t serial; /* keeps packets in order */
    enum stage stage;
    struct packet *packet;
};

/* One direction. */
struct link {
    unsigned count; /* the packets that wait, and those on the wire */
    int64_t idle_at;
    uint64_t carried;
};

static struct {
    struct arrival *heap;
    size_t count, capacity;
} arrivals;
static struct link uplinks[MAX_HOSTS], downlinks[MAX_HOSTS];
static int64_t distances[MAX_HOSTS][MAX_HOSTS];
static struct pollfd devices[MAX_HOSTS + 1]; /* standard input follows the hosts */
static int hosts;
static int64_t bits_per_second, delay;
static uint64_t dropped;

static int64_t now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * SECOND + time.tv_nsec;
}

static int check(int result, const char *what) {
    if (result < 0)
        err(1, "%s", what);
    return result;
}

static void *or_exit(void *allocation) {
    if (!allocation)
        errx(1, "out of memory");
    return allocation;
}

static bool is_before(const struct arrival *one, const struct arrival *other) {
    return one->at != other->at ? one->at < other->at : one->serial < other->serial;
}

static void schedule(struct packet *packet, enum stage stage, int64_t at) {
    static uint64_t serial;
    if (arrivals.count == arrivals.capacity) {
        arrivals.capacity = 2 * arrivals.capacity + QUEUE_PACKETS;
        arrivals.heap = or_exit(realloc(arrivals.heap, arrivals.capacity * sizeof *arrivals.heap));
    }
    struct arrival *heap = arrivals.heap, added = {at, serial++, stage, packet};
    size_t place = arrivals.count++;
    for (; place && is_before(&added, &heap[(place - 1) / 2]); place = (place - 1) / 2)
        heap[place] = heap[(place - 1) / 2];
    heap[place] = added;
}

static struct arrival take_earliest(void) {
    struct arrival *heap = arrivals.heap, earliest = heap[0], last = heap[--arrivals.count];
    size_t place = 0;
    for (size_t child; (child = 2 * place + 1) < arrivals.count; place = child) {
        child += child + 1 < arrivals.count && is_before(&heap[child + 1], &heap[child]);
        if (is_before(&last, &heap[child]))
            break;
        heap[place] = heap[child];
    }
    heap[place] = last;
    return earliest;
}

static void link_send(struct link *link, struct packet *packet, enum stage stage, int64_t at) {
    if (link->count == QUEUE_PACKETS) {
        dropped++;
        free(packet);
        return;
    }
    int64_t size = (int64_t)packet->size + ETHERNET_HEADER;
    link->idle_at = (link->idle_at > at ? link->idle_at : at) + size * 8 * SECOND / bits_per_second;
    link->count++;
    schedule(packet, stage, link->idle_at + delay);
}

static void link_leave(struct link *link, const struct packet *packet) {
    link->carried += packet->size + ETHERNET_HEADER;
    link->count--;
}

static void collect(int host) {
    unsigned char bytes[JUMBO_MTU];
    for (int turn = 0; turn < READS_PER_TURN; turn++) {
        ssize_t size = read(devices[host].fd, bytes, sizeof bytes);
        if (size < 0 && errno == EAGAIN)
            return;
        if (check((int)size, "cannot read a packet") < IP_HEADER || bytes[0] >> 4 != 4)
            continue;
        uint32_t address;
        memcpy(&address, bytes + 16, sizeof address);
        uint32_t destination = ntohl(address) - FIRST_ADDRESS;
        if (destination >= (uint32_t)hosts)
            continue;
        struct packet *packet = or_exit(malloc(sizeof *packet + (size_t)size));
        *packet = (struct packet){(size_t)size, host, (int)destination};
        memcpy(packet->bytes, bytes, packet->size);
        link_send(&uplinks[host], packet, UPLINK, now());
    }
}

static void pass_on(struct arrival arrival) {
    struct packet *packet = arrival.packet;
    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it cannot tell that the heap gives each once */
    int to = packet->destination;
    if (arrival.stage == UPLINK) {
        link_leave(&uplinks[packet->source], packet);
        schedule(packet, DISTANCE, arrival.at + distances[packet->source][to]);
    } else if (arrival.stage == DISTANCE) {
        link_send(&downlinks[to], packet, DOWNLINK, arrival.at);
    } else {
        link_leave(&downlinks[to], packet);
        dropped += write(devices[to].fd, packet->bytes, packet->size) < 0;
        free(packet);
    }
}

/* Returns when to come back. */
static int64_t forward(void) {
    for (int64_t time = now(); arrivals.count && arrivals.heap[0].at <= time;)
        pass_on(take_earliest());
    return arrivals.count ? arrivals.heap[0].at : NEVER;
}

static void set_address(int control, unsigned long which, uint32_t address) {
    struct ifreq request = {.ifr_name = "star"};
    struct sockaddr_in value = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(address)};
    memcpy(&request.ifr_addr, &value, sizeof value);
    check(ioctl(control, which, &request), "cannot set an address");
}

/* Returns the descriptor of the host's namespace. */
static int make_host(int host) {
    check(unshare(CLONE_NEWNET), "cannot make a network namespace");
    int device = check(open("/dev/net/tun", O_RDWR | O_NONBLOCK), "cannot open /dev/net/tun");
    struct ifreq request = {.ifr_name = "star", .ifr_flags = IFF_TUN | IFF_NO_PI};
    check(ioctl(device, TUNSETIFF, &request), "cannot make a TUN device");
    devices[host] = (struct pollfd){.fd = device, .events = POLLIN};

    int control = check(socket(AF_INET, SOCK_DGRAM, 0), "cannot open a socket");
    set_address(control, SIOCSIFADDR, FIRST_ADDRESS + (uint32_t)host);
    set_address(control, SIOCSIFNETMASK, 0xffffff00);
    request.ifr_mtu = bits_per_second >= GIGABIT ? JUMBO_MTU : MTU;
    check(ioctl(control, SIOCSIFMTU, &request), "cannot set the MTU");
    request.ifr_flags = IFF_UP;
    check(ioctl(control, SIOCSIFFLAGS, &request), "cannot bring the TUN device up");
    request = (struct ifreq){.ifr_name = "lo", .ifr_flags = IFF_UP};
    check(ioctl(control, SIOCSIFFLAGS, &request), "cannot bring loopback up");
    close(control);

    return check(open("/proc/self/ns/net", O_RDONLY), "cannot hold a namespace");
}

static bool answer_input(void) {
    char input[64];
    if (read(STDIN_FILENO, input, sizeof input) <= 0)
        return false;
    printf("%" PRIu64, dropped);
    for (int host = 0; host < hosts; host++)
        printf(" %" PRIu64 " %" PRIu64, uplinks[host].carried, downlinks[host].carried);
    return puts("") >= 0;
}

int main(int argc, char **argv) {
    if (argc >= 4) {
        hosts = (int)strtol(argv[1], NULL, 10);
        bits_per_second = strtol(argv[2], NULL, 10);
        delay = strtol(argv[3], NULL, 10) * 1000;
    }
    if (hosts < 2 || hosts > MAX_HOSTS || bits_per_second <= 0 || delay < 0 ||
        (argc > 4 && argc != 4 + hosts * hosts))
        errx(2,
             "usage: HOSTS BITS_PER_SECOND DELAY_US [US from each host to each, row by row], "
             "with 2 to %d hosts",
             MAX_HOSTS);
    for (int pair = 0; pair < argc - 4; pair++)
        distances[pair / hosts][pair % hosts] = strtol(argv[4 + pair], NULL, 10) * 1000;
    setvbuf(stdout, NULL, _IOLBF, 0);
    for (int host = 0; host < hosts; host++)
        printf("%d%c", make_host(host), host + 1 < hosts ? ' ' : '\n');
    devices[hosts] = (struct pollfd){.fd = STDIN_FILENO, .events = POLLIN};

    /* A wire does not wait for a core. If these are refused, the measured round trip shows it. */
    sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){.sched_priority = 1});
    prctl(PR_SET_TIMERSLACK, 1UL);

    for (;;) {
        int64_t due = forward(), wait = due - now();
        wait = wait < 0 ? 0 : wait;
        struct timespec timeout = {wait / SECOND, wait % SECOND};
        if (ppoll(devices, (nfds_t)hosts + 1, due == NEVER ? NULL : &timeout, NULL) < 0 &&
            errno != EINTR)
            err(1, "cannot wait for packets");
        for (int host = 0; host < hosts; host++)
            if (devices[host].revents)
                collect(host);
        if (devices[hosts].revents && !answer_input())
            return 0;
    }
}
