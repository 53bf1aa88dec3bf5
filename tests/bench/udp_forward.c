/*
 * The least that any relay in user space must do: it reads datagrams of one size, and sends them on
 * in the largest pieces that the kernel takes. It has no header, no copy and no acknowledgement, so
 * a pair of these shows what the source, the sink and the kernel leave for a relay to reach.
 */
#include "tests/bench/traffic.h"

#include <netinet/udp.h>

#define RECEIVE_BUFFER (8 << 20)
#define NAP MILLISECOND

static uint8_t bytes[TRAFFIC_MAX_SIZE];

/* Fills `bytes` with up to `most` messages of `room` bytes. Returns their length, or 0 for none. */
static size_t gather(int fd, size_t room, unsigned most)
{
	struct iovec vectors[TRAFFIC_BATCH];
	struct mmsghdr messages[TRAFFIC_BATCH];
	int count;

	for (size_t i = 0; i < most; i++) {
		vectors[i] = (struct iovec){ bytes + i * room, room };
		messages[i].msg_hdr = (struct msghdr){ .msg_iov = &vectors[i], .msg_iovlen = 1 };
	}
	count = recvmmsg(fd, messages, most, MSG_DONTWAIT, NULL);
	if (count < 0 && errno != EAGAIN)
		fail("recvmmsg");
	return count > 0 ? (size_t)(count - 1) * room + messages[count - 1].msg_len : 0;
}

static void set_option(int fd, int level, int option, int value)
{
	if (setsockopt(fd, level, option, &value, sizeof(value)) < 0)
		fail("setsockopt");
}

int main(int argc, char **argv)
{
	bool uses_gro = argc > 1 && strcmp(argv[1], "-g") == 0;
	struct sockaddr_storage from, to;
	socklen_t from_length, to_length;

	if (argc - uses_gro != 6) {
		fputs("usage: udp-forward [-g] FROM_ADDRESS PORT TO_ADDRESS PORT SIZE\n"
		      "  -g  take datagrams that were sent as one in one piece (UDP GRO)\n",
		      stderr);
		return 2;
	}
	argv += uses_gro;

	int in = socket_arguments(&argv[1], &from, &from_length);
	int out = socket_arguments(&argv[3], &to, &to_length);
	size_t size = (size_t)number_argument("SIZE", argv[5], 1024, TRAFFIC_MAX_SIZE);
	size_t room = uses_gro ? sizeof(bytes) : size;

	set_option(in, SOL_SOCKET, SO_RCVBUFFORCE, RECEIVE_BUFFER);
	set_option(in, SOL_UDP, UDP_GRO, uses_gro);
	set_option(out, SOL_UDP, UDP_SEGMENT, (int)size);
	if (bind(in, (struct sockaddr *)&from, from_length) < 0 ||
	    connect(out, (struct sockaddr *)&to, to_length) < 0)
		fail("cannot open the sockets");
	for (;;) {
		size_t length = gather(in, room, (unsigned)(sizeof(bytes) / room));

		if (length == 0)
			sleep_until(clock_now() + NAP);
		else if (send(out, bytes, length, 0) < 0 && errno != ECONNREFUSED)
			fail("send");
	}
}
