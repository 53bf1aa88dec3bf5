/*
 * Sends numbered, time-stamped datagrams at an even rate, and prints how many.
 *
 * Datagram N is due N intervals after the start. Each wake-up sends all that are due, so the mean
 * rate holds when the scheduler is late, and high rates take few system calls.
 */
#include "common/macros.h"
#include "tests/bench/traffic.h"

#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

/* Waking more often would take processor time from the relay under test. */
#define SHORTEST_SLEEP (100 * MICROSECOND)

struct source {
	int fd;
	struct sockaddr_storage to;
	socklen_t to_length;
	size_t size;
	uint64_t sent;
};

static void send_batch(struct source *source, unsigned count)
{
	static uint8_t datagrams[TRAFFIC_BATCH][TRAFFIC_MAX_SIZE];
	struct iovec vectors[TRAFFIC_BATCH];
	struct mmsghdr messages[TRAFFIC_BATCH];
	nanos now = clock_now();

	for (unsigned i = 0; i < count; i++) {
		struct stamp stamp = { .number = source->sent + i, .sent = now };

		memset(datagrams[i], (uint8_t)stamp.number, source->size);
		memcpy(datagrams[i], &stamp, sizeof(stamp));
		vectors[i] = (struct iovec){ datagrams[i], source->size };
		messages[i].msg_hdr = (struct msghdr){ .msg_name = &source->to,
						       .msg_namelen = source->to_length,
						       .msg_iov = &vectors[i],
						       .msg_iovlen = 1 };
	}

	int sent = sendmmsg(source->fd, messages, count, 0);

	if (sent < 0)
		fail("sendmmsg");
	source->sent += (unsigned)sent;
}

static void sleep_until(nanos moment)
{
	struct timespec until = { (time_t)(moment / SECOND), (long)(moment % SECOND) };

	while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) == EINTR)
		;
}

static void send_paced(struct source *source, uint64_t total, double interval)
{
	nanos start = clock_now();

	while (source->sent < total) {
		nanos now = clock_now();
		uint64_t due = min_u64(total, (uint64_t)((double)(now - start) / interval) + 1);

		if (due > source->sent)
			send_batch(source, (unsigned)min_u64(due - source->sent, TRAFFIC_BATCH));
		if (source->sent >= due)
			sleep_until(max_u64(start + (nanos)((double)source->sent * interval),
					    now + SHORTEST_SLEEP));
	}
}

int main(int argc, char **argv)
{
	struct source source = { 0 };

	if (argc != 6) {
		fputs("usage: udp-source ADDRESS PORT MBIT_PER_SECOND SIZE COUNT\n", stderr);
		return 2;
	}

	double mbit = number_argument("MBIT_PER_SECOND", argv[3], 0.001, 100000);
	uint64_t total = (uint64_t)number_argument("COUNT", argv[5], 1, TRAFFIC_MAX_COUNT);

	source.size =
		(size_t)number_argument("SIZE", argv[4], sizeof(struct stamp), TRAFFIC_MAX_SIZE);
	source.fd = socket_arguments(&argv[1], &source.to, &source.to_length);

	nanos start = clock_now();

	send_paced(&source, total, (double)source.size * 8 * MICROSECOND / mbit);
	printf("{\"sent\": %" PRIu64 ", \"seconds\": %.6f}\n", source.sent,
	       (double)(clock_now() - start) / SECOND);
	close(source.fd);
	return fflush(stdout) != 0;
}
