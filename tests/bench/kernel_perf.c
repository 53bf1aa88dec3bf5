/*
 * dccpperf's work at an unlimited rate, on the kernel's own DCCP sockets over loopback: one process
 * stamps datagrams and sends them in batches, and another reads batches and records each delay.
 * It prints the fields of dccpperf's JSON that apply.
 */
#include "common/macros.h"
#include "tests/bench/traffic.h"
#include "tools/dccpperf/delays.h"

#include <inttypes.h>
#include <linux/dccp.h>
#include <sys/wait.h>
#include <unistd.h>

#ifndef SOL_DCCP
#define SOL_DCCP 269
#endif

#define RECEIVE_QUEUE (1 << 20) /* as in dccpd */
#define SEND_QUEUE (256 << 10)

static uint8_t datagrams[TRAFFIC_BATCH * TRAFFIC_MAX_SIZE];
static struct iovec vectors[TRAFFIC_BATCH];
static struct mmsghdr messages[TRAFFIC_BATCH];

static void set_option(int fd, int level, int name, const void *value, socklen_t size)
{
	if (setsockopt(fd, level, name, value, size) < 0)
		fail("setsockopt");
}

static int open_socket(uint8_t ccid)
{
	const struct timeval timeout = { .tv_sec = 5 };
	int fd = socket(AF_INET, SOCK_DCCP, IPPROTO_DCCP);

	if (fd < 0)
		fail("a DCCP socket of the kernel's");
	set_option(fd, SOL_DCCP, DCCP_SOCKOPT_CCID, &ccid, sizeof(ccid));
	set_option(fd, SOL_SOCKET, SO_RCVBUFFORCE, &(int){ RECEIVE_QUEUE }, sizeof(int));
	set_option(fd, SOL_SOCKET, SO_SNDBUFFORCE, &(int){ SEND_QUEUE }, sizeof(int));
	set_option(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout));
	set_option(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout));
	return fd;
}

static void send_for(int fd, nanos duration)
{
	struct message data = { .type = MESSAGE_DATA };
	nanos end = clock_now() + duration;

	/*
	 * With a limit in datagrams, a full queue fails the call, and the
	 * sender could only spin.
	 */
	set_option(fd, SOL_DCCP, DCCP_SOCKOPT_QPOLICY_TXQLEN, &(int){ 0 }, sizeof(int));
	for (uint64_t total = 0; (data.stamp.sent = clock_now()) < end;) {
		for (size_t i = 0; i < TRAFFIC_BATCH; i++) {
			data.stamp.number = total + i;
			(void)message_encode(&data, vectors[i].iov_base);
		}

		int sent = sendmmsg(fd, messages, TRAFFIC_BATCH, 0);

		if (sent < 0 && errno != EAGAIN)
			fail("sendmmsg");
		total += sent < 0 ? 0 : (unsigned)sent;
	}
}

static void receive_and_report(int fd, size_t size, nanos duration)
{
	static struct delays delays;
	nanos first = 0, last = 0;
	uint64_t offered = 0;

	for (bool is_open = true; is_open;) {
		int count = recvmmsg(fd, messages, TRAFFIC_BATCH, MSG_WAITFORONE, NULL);

		if (count < 0 && errno != EAGAIN && errno != ECONNRESET)
			fail("recvmmsg");

		nanos now = clock_now();
		struct message data;

		is_open = count > 0;
		for (int i = 0; i < count && is_open; i++) {
			is_open = message_decode(vectors[i].iov_base, messages[i].msg_len, &data) ==
				  DECODED;
			if (is_open) {
				first = first ? first : now;
				last = now;
				offered = max_u64(offered, data.stamp.number + 1);
				delays_add(&delays, now - data.stamp.sent);
			}
		}
	}

	double per_second = (double)delays.count * SECOND / (double)max_u64(duration, last - first);

	printf("{\"total\": {\"offered\": %" PRIu64 ", \"received\": %" PRIu64
	       ", \"datagrams_per_second\": %.1f, \"goodput_bps\": %.0f, "
	       "\"delay_ms\": {\"p50\": %.3f}}}\n",
	       offered, delays.count, per_second, per_second * 8 * (double)size,
	       (double)delays_summarise(&delays).p50 / MILLISECOND);
}

static pid_t start_sender(int listener, uint8_t ccid, nanos duration)
{
	struct sockaddr_in name = { .sin_family = AF_INET, .sin_addr = { htonl(INADDR_LOOPBACK) } };
	socklen_t length = sizeof(name);

	if (bind(listener, (struct sockaddr *)&name, length) < 0 || listen(listener, 1) < 0 ||
	    getsockname(listener, (struct sockaddr *)&name, &length) < 0)
		fail("listen");

	pid_t sender = fork();

	if (sender < 0)
		fail("fork");
	if (sender > 0)
		return sender;

	int fd = open_socket(ccid);

	if (connect(fd, (struct sockaddr *)&name, length) < 0)
		fail("connect");
	send_for(fd, duration);
	exit(close(fd) < 0);
}

int main(int argc, char **argv)
{
	if (argc != 4) {
		fputs("usage: kernel-perf CCID SIZE SECONDS\n", stderr);
		return 2;
	}

	uint8_t ccid = (uint8_t)number_argument("CCID", argv[1], 2, 3);
	size_t size = (size_t)number_argument("SIZE", argv[2], SMALLEST_DATAGRAM, TRAFFIC_MAX_SIZE);
	nanos duration = (nanos)(number_argument("SECONDS", argv[3], 0.01, 3600) * SECOND);

	for (size_t i = 0; i < TRAFFIC_BATCH; i++) {
		vectors[i] = (struct iovec){ datagrams + i * size, size };
		messages[i].msg_hdr = (struct msghdr){ .msg_iov = &vectors[i], .msg_iovlen = 1 };
	}

	int listener = open_socket(ccid), status = 0;
	pid_t sender = start_sender(listener, ccid, duration);
	int fd = accept(listener, NULL, NULL);

	if (fd < 0)
		fail("accept");
	receive_and_report(fd, size, duration);
	close(fd);
	close(listener);
	return waitpid(sender, &status, 0) < 0 || status != 0 || fflush(stdout) != 0;
}
