#include "evpaxos/net/socket.h"

#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

enum { KEEPALIVE_IDLE_S = 60, KEEPALIVE_INTERVAL_S = 10, UNANSWERED_RETRANSMISSIONS = 2 };

static void tune(int fd, int level, int option, int value) {
    setsockopt(fd, level, option, &value, sizeof value);
}

void socket_prepare(int fd, bool nodelay) {
    tune(fd, IPPROTO_TCP, TCP_NODELAY, nodelay);
    /* For peers that vanish while the link is idle, which receipts cannot notice. */
    tune(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
    tune(fd, IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_IDLE_S);
    tune(fd, IPPROTO_TCP, TCP_KEEPINTVL, KEEPALIVE_INTERVAL_S);
}

void socket_limit_unsent(int fd, size_t bytes) {
    tune(fd, IPPROTO_TCP, TCP_NOTSENT_LOWAT, (int)bytes);
}

size_t socket_segment_bytes(int fd) {
    int bytes = 0;
    getsockopt(fd, IPPROTO_TCP, TCP_MAXSEG, &bytes, &(socklen_t){sizeof bytes});
    return bytes > 0 ? (size_t)bytes : 0;
}

static size_t count(int fd, unsigned request) {
    int bytes = 0;
    return !ioctl(fd, request, &bytes) && bytes > 0 ? (size_t)bytes : 0;
}

size_t socket_unread_bytes(int fd) {
    return count(fd, FIONREAD);
}

size_t socket_unsent_bytes(int fd) {
    return count(fd, SIOCOUTQNSD);
}

size_t socket_unacknowledged_bytes(int fd) {
    return count(fd, SIOCOUTQ);
}

struct socket_history socket_history(int fd) {
    struct tcp_info info = {0};
    getsockopt(fd, IPPROTO_TCP, TCP_INFO, &info, &(socklen_t){sizeof info});
    return (struct socket_history){
        .data_age_us = info.tcpi_last_data_recv * UINT64_C(1000),
        .acknowledgement_age_us = info.tcpi_last_ack_recv * UINT64_C(1000),
        .unanswered = info.tcpi_retransmits >= UNANSWERED_RETRANSMISSIONS,
    };
}
