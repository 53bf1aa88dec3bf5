/* What one relay carried and dropped, both directions together. dccp-proxy(1) explains each. */
#ifndef PROXY_ENGINE_COUNTERS_H
#define PROXY_ENGINE_COUNTERS_H

#include <stddef.h>
#include <stdint.h>

/* Each becomes a uint64_t, and a name in reports. */
#define TRAFFIC_COUNTERS(X)                                                                        \
	X(flows)                                                                                   \
	X(connections)                                                                             \
	X(connections_failed)                                                                      \
	X(connections_refused)                                                                     \
	X(udp_in)                                                                                  \
	X(udp_in_bytes)                                                                            \
	X(udp_out)                                                                                 \
	X(udp_out_bytes)                                                                           \
	X(packets_out)                                                                             \
	X(packets_sent)                                                                            \
	X(packets_in)                                                                              \
	X(dccp_out_bytes)                                                                          \
	X(dccp_in_bytes)                                                                           \
	X(repairs)                                                                                 \
	X(frames_sent)                                                                             \
	X(frames_shed)                                                                             \
	X(frames_withheld)                                                                         \
	X(held)                                                                                    \
	X(played_early)

#define DATAGRAM_DROPS(X)                                                                          \
	X(input_overflow)                                                                          \
	X(too_large)                                                                               \
	X(empty)                                                                                   \
	X(looped)                                                                                  \
	X(no_flow)                                                                                 \
	X(no_connection)                                                                           \
	X(expired)                                                                                 \
	X(backlog_full)                                                                            \
	X(missing)                                                                                 \
	X(incomplete)                                                                              \
	X(late)                                                                                    \
	X(output_failed)

/* The daemon knows nothing of frames, so what it drops is counted in packets. */
#define PACKET_DROPS(X)                                                                            \
	X(expired)                                                                                 \
	X(queue_full)                                                                              \
	X(too_large)                                                                               \
	X(unsent_at_close)                                                                         \
	X(lost)                                                                                    \
	X(rejected_by_peer)                                                                        \
	X(input_overflow)                                                                          \
	X(undecipherable)                                                                          \
	X(malformed)

#define COUNTER_FIELD(name) uint64_t name;
struct counters {
	TRAFFIC_COUNTERS(COUNTER_FIELD)
	struct {
		DATAGRAM_DROPS(COUNTER_FIELD)
	} dropped;
	struct {
		PACKET_DROPS(COUNTER_FIELD)
	} dropped_packets;
};
#undef COUNTER_FIELD

#endif
