/* What a link counts. These names appear in reports, so they only ever gain members. */
#ifndef LINK_COUNTERS_H
#define LINK_COUNTERS_H

#include <stdint.h>

#define LINK_EVENTS(X)                                                                             \
	X(packets_received)                                                                        \
	X(bytes_received)                                                                          \
	X(packets_sent)                                                                            \
	X(bytes_sent)                                                                              \
	X(packets_looped)                                                                          \
	X(packets_reassembled)                                                                     \
	X(packets_fragmented)                                                                      \
	X(pings_answered)                                                                          \
	X(icmp_errors_received)                                                                    \
	X(icmp_errors_sent)                                                                        \
	X(icmp_suppressed)                                                                         \
	X(packets_offloaded)

#define DROP_REASONS(X)                                                                            \
	X(DROP_MALFORMED, "dropped_malformed")                                                     \
	X(DROP_BAD_CHECKSUM, "dropped_bad_checksum")                                               \
	X(DROP_BAD_SOURCE, "dropped_bad_source")                                                   \
	X(DROP_MULTICAST, "dropped_multicast")                                                     \
	X(DROP_NOT_OURS, "dropped_not_ours")                                                       \
	X(DROP_IP_OPTION, "dropped_ip_option")                                                     \
	X(DROP_UNKNOWN_PROTOCOL, "dropped_unknown_protocol")                                       \
	X(DROP_UNUSED_ICMP, "dropped_unused_icmp")                                                 \
	X(DROP_FRAGMENT_INVALID, "dropped_fragment_invalid")                                       \
	X(DROP_FRAGMENT_DUPLICATE, "dropped_fragment_duplicate")                                   \
	X(DROP_FRAGMENT_OVERLAP, "dropped_fragment_overlap")                                       \
	X(DROP_FRAGMENT_TIMEOUT, "dropped_fragment_timeout")                                       \
	X(DROP_FRAGMENT_NO_ROOM, "dropped_fragment_no_room")                                       \
	X(DROP_TOO_BIG, "dropped_too_big")                                                         \
	X(DROP_LOOPBACK_FULL, "dropped_loopback_full")                                             \
	X(DROP_SEND_FAILED, "dropped_send_failed")                                                 \
	X(DROP_BY_KERNEL, "dropped_by_kernel")                                                     \
	X(DROP_OVER_SHARE, "dropped_over_share")

enum drop_reason {
	NOT_DROPPED,
#define X(reason, name) reason,
	DROP_REASONS(X)
#undef X
	DROP_REASON_COUNT
};

struct link_counters {
#define X(name) uint64_t name;
	LINK_EVENTS(X)
#undef X
	uint64_t dropped[DROP_REASON_COUNT];
};

#endif
