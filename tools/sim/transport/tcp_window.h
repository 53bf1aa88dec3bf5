/* The congestion window of Reno (RFC 5681) and of Cubic (RFC 9438), in segments. */
#ifndef SIM_TRANSPORT_TCP_WINDOW_H
#define SIM_TRANSPORT_TCP_WINDOW_H

#include "common/nanos.h"

#include <stdbool.h>

/* HyStart (Ha and Rhee, 2011) looks at each round trip of Cubic's slow start. */
struct hystart_round {
	nanos began;
	nanos train_end; /* the last of the acknowledgements that have come close together */
	nanos least_rtt;
	uint64_t samples;
};

struct tcp_window {
	bool is_cubic;
	double size, threshold;

	/* Cubic's. An epoch lasts from one congestion event to the next. */
	double size_at_loss;
	nanos epoch_start; /* NEVER until the window grows again */
	double plateau, seconds_to_plateau;
	double reno_size;
	struct hystart_round round;
};

struct tcp_ack {
	nanos now, rtt, least_rtt;
	uint64_t delivered; /* segments */
	bool begins_round;
};

struct tcp_window tcp_window_new(bool is_cubic);

/* For each acknowledgement outside fast recovery. */
void tcp_window_grow(struct tcp_window *window, const struct tcp_ack *ack);

/* At a congestion event. It sets `threshold`, and the caller brings `size` down. */
void tcp_window_back_off(struct tcp_window *window);

/* After a retransmission timeout. */
void tcp_window_restart(struct tcp_window *window);

#endif
