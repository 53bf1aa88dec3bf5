/*
 * Sends numbered, time-stamped datagrams at an even rate, and prints how many.
 *
 * Datagram N is due N intervals after the start. Each wake-up sends all that are due, so the mean
 * rate holds when the scheduler is late, and high rates take few system calls. With -f, all
 * that fall within one frame are due at its start, as an encoder sends them.
 */
#include "common/macros.h"
#include "tests/bench/traffic.h"

#include <inttypes.h>
#include <netinet/udp.h>
#include <unistd.h>

/* Waking more often would take processor time from the relay under test. */
#define SHORTEST_SLEEP (100 * MICROSECOND)

struct source {
	int fd;
	struct sockaddr_storage to;
	socklen_t to_length;
	size_t size;
	bool uses_gso;
	nanos frame; /* its length in time, or 1 */
	uint64_t sent;
};

/* With GSO, one message carries as many datagrams as fit in the largest UDP datagram. */
static void send_batch(struct source *source, unsigned count)
{
	static uint8_t datagrams[TRAFFIC_BATCH * TRAFFIC_MAX_SIZE];
	struct iovec vectors[TRAFFIC_BATCH];
	struct mmsghdr messages[TRAFFIC_BATCH];
	size_t per_message = source->uses_gso ? TRAFFIC_MAX_SIZE / source->size : 1;
	unsigned message_count = 0;
	nanos now = clock_now();

	for (unsigned i = 0; i < count; i++) {
		struct stamp stamp = { .number = source->sent + i, .sent = now };
		uint8_t *datagram = datagrams + i * source->size;

		memset(datagram, (uint8_t)stamp.number, source->size);
		memcpy(datagram, &stamp, sizeof(stamp));
	}
	for (size_t first = 0; first < count; first += per_message, message_count++) {
		vectors[message_count] =
			(struct iovec){ datagrams + first * source->size,
					min_u64(per_message, count - first) * source->size };
		messages[message_count].msg_hdr =
			(struct msghdr){ .msg_name = &source->to,
					 .msg_namelen = source->to_length,
					 .msg_iov = &vectors[message_count],
					 .msg_iovlen = 1 };
	}

	int sent = sendmmsg(source->fd, messages, message_count, 0);

	if (sent < 0)
		fail("sendmmsg");
	source->sent += min_u64(count, (size_t)sent * per_message);
}

static nanos frame_start(const struct source *source, nanos elapsed)
{
	return elapsed - elapsed % source->frame;
}

static void send_paced(struct source *source, uint64_t total, double interval)
{
	nanos start = clock_now();

	while (source->sent < total) {
		nanos now = clock_now();
		nanos frame_end = frame_start(source, now - start) + source->frame - 1;
		uint64_t due = min_u64(total, (uint64_t)((double)frame_end / interval) + 1);
		nanos next;

		if (due > source->sent)
			send_batch(source, (unsigned)min_u64(due - source->sent, TRAFFIC_BATCH));
		next = frame_start(source, (nanos)((double)source->sent * interval));
		if (source->sent >= due && source->sent < total)
			sleep_until(max_u64(start + next, now + SHORTEST_SLEEP));
	}
}

static void prepare_socket(const struct source *source, uint16_t from_port)
{
	int segment = (int)source->size;

	if (source->uses_gso &&
	    setsockopt(source->fd, SOL_UDP, UDP_SEGMENT, &segment, sizeof(segment)) < 0)
		fail("UDP_SEGMENT");

	struct sockaddr_in6 any6 = { .sin6_family = AF_INET6, .sin6_port = htons(from_port) };
	struct sockaddr_in any4 = { .sin_family = AF_INET, .sin_port = htons(from_port) };
	void *any = source->to.ss_family == AF_INET ? (void *)&any4 : (void *)&any6;

	if (bind(source->fd, (struct sockaddr *)any, source->to_length) < 0)
		fail("bind");
}

static int usage(void)
{
	fputs("usage: udp-source [-g] [-f FPS] [-p PORT] ADDRESS PORT MBIT_PER_SECOND SIZE COUNT\n"
	      "  -g       send the datagrams that are due together as one (UDP GSO)\n"
	      "  -f FPS   send a frame at a time, so many times a second\n"
	      "  -p PORT  send from this port, so that a relay takes several runs for one flow\n",
	      stderr);
	return 2;
}

int main(int argc, char **argv)
{
	struct source source = { .frame = 1 };
	uint16_t from_port = 0;

	for (int flag; (flag = getopt(argc, argv, "f:gp:")) != -1;) {
		if (flag == 'g')
			source.uses_gso = true;
		else if (flag == 'f')
			source.frame = (nanos)(SECOND / number_argument("-f", optarg, 1, 1000));
		else if (flag == 'p')
			from_port = (uint16_t)number_argument("-p", optarg, 0, UINT16_MAX);
		else
			return usage();
	}
	if (argc - optind != 5)
		return usage();
	argv += optind - 1;

	double mbit = number_argument("MBIT_PER_SECOND", argv[3], 0.001, 100000);
	uint64_t total = (uint64_t)number_argument("COUNT", argv[5], 1, TRAFFIC_MAX_COUNT);

	source.size =
		(size_t)number_argument("SIZE", argv[4], sizeof(struct stamp), TRAFFIC_MAX_SIZE);
	source.fd = socket_arguments(&argv[1], &source.to, &source.to_length);
	prepare_socket(&source, from_port);

	nanos start = clock_now();

	send_paced(&source, total, (double)source.size * 8 * MICROSECOND / mbit);
	printf("{\"sent\": %" PRIu64 ", \"seconds\": %.6f}\n", source.sent,
	       (double)(clock_now() - start) / SECOND);
	close(source.fd);
	return fflush(stdout) != 0;
}
