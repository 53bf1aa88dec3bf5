/* What identifies a connection, and what the core and a link tell each other about one packet. */
#ifndef PROTO_TUPLE_H
#define PROTO_TUPLE_H

#include "common/ip_address.h"
#include "common/nanos.h"

#define DCCP_PROTOCOL 33

/* It has no padding, so it is hashed and compared as bytes. */
struct tuple {
	struct ip_address local;
	struct ip_address remote;
	uint16_t local_port;
	uint16_t remote_port;
	uint32_t link; /* the caller's number for the link that carries it */
	/* RFC 6773 3.8. Both are 0 for native DCCP. */
	uint16_t local_udp_port;
	uint16_t remote_udp_port;
};

static inline bool tuple_is_in_udp(const struct tuple *tuple)
{
	return tuple->remote_udp_port != 0;
}

/* The bytes of IP header, and of UDP header, in front of each DCCP packet. */
static inline size_t tuple_overhead(const struct tuple *tuple)
{
	return (ip_is_v4(&tuple->remote) ? 20 : 40) + (tuple_is_in_udp(tuple) ? 8 : 0);
}

/* RFC 3168 5 */
enum ecn_codepoint {
	ECN_NOT_ECT,
	ECN_ECT1,
	ECN_ECT0,
	ECN_CE,
};

/* A DCCP packet out of IP or UDP, sent to one of our unicast addresses. */
struct incoming {
	struct tuple tuple; /* the core reads the DCCP ports from the packet itself */
	const uint8_t *bytes;
	size_t length;
	enum ecn_codepoint ecn;
	uint32_t link_mtu;
	nanos arrival; /* when it reached this host; 0 if that is not known */
};

/* A finished DCCP packet in two pieces, valid only during the call that hands it over. */
struct outgoing {
	const struct tuple *tuple;
	const uint8_t *header;
	size_t header_length;
	const uint8_t *payload;
	size_t payload_length;
	uint8_t traffic_class; /* DSCP and ECN */
	bool may_fragment;     /* RFC 4340 14.2 */
	uint32_t device;       /* the interface that it must leave by, or 0 */
};

/* One way from this host to a peer. */
struct uplink {
	struct ip_address address;
	uint32_t link;
	uint16_t udp_port; /* the link's */
	uint32_t mtu;
	uint32_t device; /* as in struct outgoing */
	char name[16];
};

/* In place of a count of uplinks: the host lacks the memory or the descriptors to find out now. */
#define UPLINKS_UNKNOWN SIZE_MAX

enum path_error_kind {
	PATH_TOO_BIG,
	PATH_NET_UNREACHABLE,
	PATH_HOST_UNREACHABLE,
	PATH_PROTOCOL_UNREACHABLE,
	PATH_PORT_UNREACHABLE,
	PATH_PROHIBITED,
};

/* An ICMP or ICMPv6 error about a packet that claims to be ours. The core verifies the claim. */
struct path_error {
	enum path_error_kind kind;
	struct tuple tuple;    /* `local` is the quoted source; the core reads the ports */
	const uint8_t *quoted; /* from the start of the DCCP header */
	size_t quoted_length;
	uint32_t mtu;	      /* PATH_TOO_BIG: 0 if the router gave none */
	uint32_t quoted_size; /* the whole IP packet's size by its own header; 0 if unknown */
};

#endif
