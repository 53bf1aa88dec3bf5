/* What the benchmarks' programs share. They run on one machine, so they read one clock. */
#ifndef BENCH_TRAFFIC_H
#define BENCH_TRAFFIC_H

#include "common/address.h"
#include "common/clock.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#define TRAFFIC_BATCH 64
#define TRAFFIC_MAX_SIZE 65507
#define TRAFFIC_MAX_COUNT 2000000000.0

/* Starts each datagram. Every byte after it is the low byte of `number`. */
struct stamp {
	uint64_t number;
	nanos sent;
};

static inline _Noreturn void fail(const char *action)
{
	perror(action);
	exit(1);
}

static inline double number_argument(const char *name, const char *text, double low, double high)
{
	char *end = NULL;
	double value = strtod(text, &end);

	if (end == text || *end || !(value >= low && value <= high)) {
		fprintf(stderr, "%s must be from %g to %g\n", name, low, high);
		exit(2);
	}
	return value;
}

static inline void sleep_until(nanos moment)
{
	struct timespec until = { (time_t)(moment / SECOND), (long)(moment % SECOND) };

	while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) == EINTR)
		;
}

/* A UDP socket for the address and port that two arguments name. */
static inline int socket_arguments(char *const arguments[2], struct sockaddr_storage *name,
				   socklen_t *length)
{
	struct ip_address address;
	uint16_t port = (uint16_t)number_argument("PORT", arguments[1], 1, UINT16_MAX);

	if (!address_parse(arguments[0], &address)) {
		fputs("ADDRESS must be an IPv4 or IPv6 address\n", stderr);
		exit(2);
	}
	*length = address_to_sockaddr(&address, port, name);

	int fd = socket(name->ss_family, SOCK_DGRAM, 0);

	if (fd < 0)
		fail("socket");
	return fd;
}

#endif
