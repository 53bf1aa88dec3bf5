/*
 * Receives what udp-source sends, and prints counts and one-way delays as JSON.
 * It ends when all COUNT datagrams have come, or on SIGTERM once its socket is empty.
 */
#include "common/macros.h"
#include "tests/bench/traffic.h"

#include <inttypes.h>
#include <netinet/udp.h>
#include <poll.h>
#include <signal.h>
#include <sys/signalfd.h>
#include <unistd.h>

#define RECEIVE_BUFFER (64 << 20)

struct sink {
	size_t size;
	uint64_t expected;
	uint64_t skipped; /* datagrams of the warm-up, numbered before those that count */
	nanos started;
	nanos nap;
	bool uses_gro;
	uint32_t *delays; /* by number: microseconds, at least 1; 0 until it arrives */
	uint64_t next_number;
	uint64_t received, duplicated, reordered, damaged;
	nanos first_arrival, last_arrival;
};

static bool is_intact(const struct sink *sink, const uint8_t *bytes, size_t length, uint64_t number)
{
	if (length != sink->size || number >= sink->skipped + sink->expected)
		return false;

	const uint8_t *fill = bytes + sizeof(struct stamp);
	size_t fill_length = length - sizeof(struct stamp);

	return fill_length == 0 ||
	       (fill[0] == (uint8_t)number && !memcmp(fill, fill + 1, fill_length - 1));
}

static void record(struct sink *sink, const uint8_t *bytes, size_t length, nanos now)
{
	struct stamp stamp = { .sent = now };

	if (length >= sizeof(stamp))
		memcpy(&stamp, bytes, sizeof(stamp));
	if (stamp.sent < sink->started)
		return; /* a straggler from an earlier run */
	if (!is_intact(sink, bytes, length, stamp.number)) {
		sink->damaged++;
		return;
	}
	if (stamp.number < sink->skipped)
		return;
	stamp.number -= sink->skipped;
	if (sink->delays[stamp.number]) {
		sink->duplicated++;
		return;
	}
	sink->delays[stamp.number] =
		(uint32_t)clamp_u64((now - stamp.sent) / MICROSECOND, 1, UINT32_MAX);
	if (stamp.number < sink->next_number)
		sink->reordered++;
	else
		sink->next_number = stamp.number + 1;
	if (sink->received++ == 0)
		sink->first_arrival = now;
	sink->last_arrival = now;
}

/* Every datagram has one size, so that is where GRO has joined them. */
static void record_message(struct sink *sink, const uint8_t *bytes, size_t length, nanos now)
{
	for (; sink->uses_gro && length > sink->size; bytes += sink->size, length -= sink->size)
		record(sink, bytes, sink->size, now);
	record(sink, bytes, length, now);
}

static void receive_until_done(struct sink *sink, int fd, int signals)
{
	static uint8_t datagrams[TRAFFIC_BATCH * (TRAFFIC_MAX_SIZE + 1)];
	/* One byte more, so that a longer datagram shows. */
	size_t room = (sink->uses_gro ? TRAFFIC_MAX_SIZE : sink->size) + 1;
	struct iovec vectors[TRAFFIC_BATCH];
	struct mmsghdr messages[TRAFFIC_BATCH];
	struct pollfd watched[] = { { fd, POLLIN, 0 }, { signals, POLLIN, 0 } };

	for (size_t i = 0; i < TRAFFIC_BATCH; i++) {
		vectors[i] = (struct iovec){ datagrams + i * room, room };
		messages[i].msg_hdr = (struct msghdr){ .msg_iov = &vectors[i], .msg_iovlen = 1 };
	}
	while (sink->received < sink->expected) {
		if (poll(watched, ARRAY_SIZE(watched), -1) < 0)
			fail("poll");
		if (!watched[0].revents)
			return;

		int count = recvmmsg(fd, messages, TRAFFIC_BATCH, MSG_DONTWAIT, NULL);
		nanos now = clock_now();

		if (count < 0 && errno != EAGAIN)
			fail("recvmmsg");
		for (int i = 0; i < count; i++)
			record_message(sink, vectors[i].iov_base, messages[i].msg_len, now);
		if (sink->nap && count < TRAFFIC_BATCH)
			sleep_until(now + sink->nap);
	}
}

static int compare_delays(const void *left, const void *right)
{
	uint32_t a = *(const uint32_t *)left, b = *(const uint32_t *)right;

	return (a > b) - (a < b);
}

/* By nearest rank. Sorting has put the datagrams that never came in front. */
static void print_percentile(const struct sink *sink, unsigned percent)
{
	uint64_t rank = (sink->received * percent + 99) / 100;

	printf(", \"delay_p%u_ms\": ", percent);
	if (rank)
		printf("%.3f", sink->delays[sink->expected - sink->received + rank - 1] / 1000.0);
	else
		fputs("null", stdout);
}

static void report(struct sink *sink)
{
	qsort(sink->delays, sink->expected, sizeof(*sink->delays), compare_delays);
	printf("{\"received\": %" PRIu64 ", \"duplicated\": %" PRIu64 ", \"reordered\": %" PRIu64
	       ", \"damaged\": %" PRIu64 ", \"seconds\": %.6f",
	       sink->received, sink->duplicated, sink->reordered, sink->damaged,
	       (double)(sink->last_arrival - sink->first_arrival) / SECOND);
	print_percentile(sink, 50);
	print_percentile(sink, 99);
	print_percentile(sink, 100);
	puts("}");
}

static int watch_for_sigterm(void)
{
	sigset_t set;

	if (sigemptyset(&set) || sigaddset(&set, SIGTERM) || sigprocmask(SIG_BLOCK, &set, NULL))
		fail("sigprocmask");

	int fd = signalfd(-1, &set, 0);

	if (fd < 0)
		fail("signalfd");
	return fd;
}

static int usage(void)
{
	fputs("usage: udp-sink [-g] [-n MS] [-s COUNT] ADDRESS PORT SIZE COUNT\n"
	      "  -g        take datagrams that were sent as one in one piece (UDP GRO)\n"
	      "  -n MS     nap when the socket is empty: fewer wake-ups, but longer delays\n"
	      "  -s COUNT  ignore so many datagrams of warm-up, before the COUNT that count\n",
	      stderr);
	return 2;
}

int main(int argc, char **argv)
{
	struct sink sink = { .started = clock_now() };
	struct sockaddr_storage name;
	socklen_t name_length = 0;
	int buffer = RECEIVE_BUFFER;

	for (int flag; (flag = getopt(argc, argv, "gn:s:")) != -1;) {
		if (flag == 'g')
			sink.uses_gro = true;
		else if (flag == 'n')
			sink.nap = (nanos)(number_argument("-n", optarg, 0, 1000) * MILLISECOND);
		else if (flag == 's')
			sink.skipped =
				(uint64_t)number_argument("-s", optarg, 0, TRAFFIC_MAX_COUNT);
		else
			return usage();
	}
	if (argc - optind != 4)
		return usage();
	argv += optind - 1;
	sink.size =
		(size_t)number_argument("SIZE", argv[3], sizeof(struct stamp), TRAFFIC_MAX_SIZE);
	sink.expected = (uint64_t)number_argument("COUNT", argv[4], 1, TRAFFIC_MAX_COUNT);

	int signals = watch_for_sigterm();
	int fd = socket_arguments(&argv[1], &name, &name_length);

	if (setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &buffer, sizeof(buffer)) < 0)
		perror("the sink itself may drop datagrams: SO_RCVBUFFORCE");
	if (sink.uses_gro && setsockopt(fd, SOL_UDP, UDP_GRO, &(int){ 1 }, sizeof(int)) < 0)
		fail("UDP_GRO");
	if (bind(fd, (struct sockaddr *)&name, name_length) < 0)
		fail("bind");
	sink.delays = calloc(sink.expected, sizeof(*sink.delays));
	if (!sink.delays)
		fail("calloc");
	receive_until_done(&sink, fd, signals);
	report(&sink);
	free(sink.delays);
	close(fd);
	close(signals);
	return fflush(stdout) != 0;
}
