/*
 * A relay has a DCCP URL on one side and an end on the other. An inlet is an end that is FROM, and
 * an outlet is one that is TO:
 *
 *             inlet                        outlet
 *   UDP       inlet.c                      outlet.c
 *   "-"       pipe_inlet.c                 pipe_outlet.c
 *   DCCP      a second relay, which joint.c feeds from the first
 *   GStreamer gstreamer/sink.c             gstreamer/src.c
 */
#ifndef PROXY_END_H
#define PROXY_END_H

#include "common/nanos.h"
#include "proxy/problem.h"

#include <stdint.h>

struct relay;
struct relay_flow;

/* Any function may be NULL, but for `deliver` and `forget`. */
struct end_type {
	/* Opens nothing yet. False if out of memory; `release` follows either way. */
	bool (*prepare)(struct relay *relay);
	/*
	 * Opens what is not open yet. Fails with errno set, to EINPROGRESS
	 * if it only has to wait.
	 */
	bool (*open)(struct relay *relay, char problem[PROBLEM_SIZE]);
	void (*follow_network)(struct relay *relay);
	/* Brings the relay's counters up to date. */
	void (*count)(struct relay *relay);
	/* Takes no more input. The relay then waits a little while the end `is_busy`. */
	void (*stop)(struct relay *relay);
	bool (*is_busy)(const struct relay *relay);
	/* Every flow is gone by now. */
	void (*release)(struct relay *relay);

	/* The flow's connection has opened. Returns NULL, or why the peer must be turned away. */
	const char *(*admit)(struct relay_flow *flow);
	/* These four are those of struct engine_driver, and so must not call the flow's channel. */
	void (*identified)(struct relay_flow *flow);
	void (*deliver)(struct relay_flow *flow, const uint8_t *bytes, size_t length);
	void (*delivered)(struct relay_flow *flow);
	size_t (*room)(struct relay_flow *flow);
	/*
	 * From the loop: channel_stream() has changed. Without this, an end
	 * is confirmed at once.
	 */
	void (*stream_moved)(struct relay_flow *flow);
	/* The connection or the attempt is over. `why` is NULL after a normal close. */
	void (*disconnected)(struct relay_flow *flow, const char *why);
	/* The flow is being freed. */
	void (*forget)(struct relay_flow *flow);
};

extern const struct end_type udp_inlet, udp_outlet;
extern const struct end_type pipe_inlet, pipe_outlet;
extern const struct end_type joint_inlet, joint_outlet;

#endif
