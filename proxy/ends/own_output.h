/*
 * Tells what this host's relays send to a group from what its other programs send there. A relay
 * that took the first kind as input would send it round for ever.
 *
 * The relays may be different processes of different users, and nothing in a datagram can carry a
 * mark that an unprivileged process may set. So each such output holds an abstract Unix socket
 * that is named after its endpoint. The name has the UDP port's scope, the network namespace, and
 * it goes when the process does.
 */
#ifndef PROXY_ENDS_OWN_OUTPUT_H
#define PROXY_ENDS_OWN_OUTPUT_H

#include "proxy/ends/udp.h"

#define OWN_OUTPUT_SENDERS 64

/* Returns a descriptor to keep for as long as the socket, or -1 with errno set. */
int own_output_declare(const struct ip_address *address, uint16_t port);

/* Recent answers, which spare a system call for each datagram. Starts as zeroes. */
struct own_output_cache {
	struct own_output_verdict {
		struct udp_peer sender;
		nanos expiry;
		bool is_own;
	} verdicts[OWN_OUTPUT_SENDERS];
};

bool own_output_sent(struct own_output_cache *cache, const struct udp_datagram *datagram);

#endif
