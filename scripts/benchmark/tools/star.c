/* A star network that needs no netem. Host I is a network namespace with the address 10.0.0.(I+1)
 * on a TUN device, and each host's link to the switch has a rate, a delay and a queue each way.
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
    IP_HEADER = 20,
    ETHERNET_HEADER = 14, /* not carried by TUN, but charged */
    QUEUE_PACKETS = 1000, /* netem's default */
    READS_PER_TURN = 64,
};
static const int64_t SECOND = 1000000000, NEVER = INT64_MAX;

struct packet {
    int64_t arrives_at;
    size_t size;
    int destination;
    unsigned char bytes[MTU];
};

/* One direction. Its ring holds the packets that wait, and those on the wire. */
struct link {
    struct packet *ring;
    unsigned first, count;
    int64_t idle_at;
    uint64_t carried;
};

static struct link uplinks[MAX_HOSTS], downlinks[MAX_HOSTS];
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

static void link_send(struct link *link, const struct packet *packet, int64_t at) {
    if (link->count == QUEUE_PACKETS) {
        dropped++;
        return;
    }
    int64_t size = (int64_t)packet->size + ETHERNET_HEADER;
    link->idle_at = (link->idle_at > at ? link->idle_at : at) + size * 8 * SECOND / bits_per_second;
    struct packet *copy = &link->ring[(link->first + link->count++) % QUEUE_PACKETS];
    *copy = *packet;
    copy->arrives_at = link->idle_at + delay;
}

static int64_t next_arrival(const struct link *link) {
    return link->count ? link->ring[link->first].arrives_at : NEVER;
}

static const struct packet *link_take(struct link *link) {
    const struct packet *packet = &link->ring[link->first];
    link->carried += packet->size + ETHERNET_HEADER;
    link->first = --link->count ? (link->first + 1) % QUEUE_PACKETS : 0;
    return packet;
}

static struct link *earliest(struct link *links) {
    struct link *best = links;
    for (int host = 1; host < hosts; host++)
        if (next_arrival(&links[host]) < next_arrival(best))
            best = &links[host];
    return best;
}

static void collect(int host) {
    struct packet packet = {0};
    for (int turn = 0; turn < READS_PER_TURN; turn++) {
        ssize_t size = read(devices[host].fd, packet.bytes, MTU);
        if (size < 0 && errno == EAGAIN)
            return;
        if (check((int)size, "cannot read a packet") < IP_HEADER || packet.bytes[0] >> 4 != 4)
            continue;
        uint32_t address;
        memcpy(&address, packet.bytes + 16, sizeof address);
        uint32_t destination = ntohl(address) - FIRST_ADDRESS;
        packet.size = (size_t)size;
        packet.destination = (int)destination;
        if (destination < (uint32_t)hosts)
            link_send(&uplinks[host], &packet, now());
    }
}

/* The switch works by the packets' own times, so only a delivery needs a wake-up. */
static int64_t forward(void) {
    int64_t time = now();
    struct link *up, *down;
    while (next_arrival(up = earliest(uplinks)) <= time) {
        const struct packet *packet = link_take(up);
        link_send(&downlinks[packet->destination], packet, packet->arrives_at);
    }
    while (next_arrival(down = earliest(downlinks)) <= time) {
        const struct packet *packet = link_take(down);
        dropped += write(devices[packet->destination].fd, packet->bytes, packet->size) < 0;
    }
    int64_t due = up->count ? next_arrival(up) + delay : NEVER;
    return next_arrival(down) < due ? next_arrival(down) : due;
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
    request.ifr_flags = IFF_UP;
    check(ioctl(control, SIOCSIFFLAGS, &request), "cannot bring the TUN device up");
    request = (struct ifreq){.ifr_name = "lo", .ifr_flags = IFF_UP};
    check(ioctl(control, SIOCSIFFLAGS, &request), "cannot bring loopback up");
    close(control);

    uplinks[host].ring = calloc(QUEUE_PACKETS, sizeof(struct packet));
    downlinks[host].ring = calloc(QUEUE_PACKETS, sizeof(struct packet));
    if (!uplinks[host].ring || !downlinks[host].ring)
        errx(1, "out of memory");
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
    if (argc == 4) {
        hosts = (int)strtol(argv[1], NULL, 10);
        bits_per_second = strtol(argv[2], NULL, 10);
        delay = strtol(argv[3], NULL, 10) * 1000;
    }
    if (hosts < 2 || hosts > MAX_HOSTS || bits_per_second <= 0 || delay < 0)
        errx(2, "usage: HOSTS BITS_PER_SECOND DELAY_US, with 2 to %d hosts", MAX_HOSTS);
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
