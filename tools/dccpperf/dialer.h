/* Opens a client's data connections, a few at a time, and joins each to the test. */
#ifndef DCCPPERF_DIALER_H
#define DCCPPERF_DIALER_H

#include "tools/dccpperf/traffic.h"

#include <sys/socket.h>

/* Well below the half-open connections at which a server starts to demand Init Cookies. */
#define DIALS_AT_ONCE 64

/* The caller fills in the first four. A failure goes to traffic_fail(). */
struct dialer {
	struct traffic *traffic;
	const struct dccp_url *url;
	struct sockaddr_storage server;
	uint64_t token;

	uint64_t next_index;
	struct dial {
		struct dialer *dialer;
		struct stream *stream; /* NULL if the slot is free */
		uint64_t index;
		nanos connected; /* 0 until then */
	} dials[DIALS_AT_ONCE];
};

void dialer_start(struct dialer *dialer);

/* Repeats each JOIN that has had no answer. */
void dialer_repeat(struct dialer *dialer);

/* Closes the connections that have not joined. */
void dialer_end(struct dialer *dialer);

#endif
