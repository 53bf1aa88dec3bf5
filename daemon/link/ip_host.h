/*
 * An IP host, for a link that carries whole IP packets: it checks what arrives, joins and makes
 * fragments, answers ping, and hands DCCP packets and ICMP errors to the receiver. Like the
 * protocol core it has no I/O and no clock.
 */
#ifndef LINK_IP_HOST_H
#define LINK_IP_HOST_H

#include "common/rate_limit.h"
#include "link/link.h"
#include "link/reassembly.h"

#define ICMP_BURST 50

struct ip_host_driver {
	void (*random)(void *bytes, size_t length);
	/* Queues one packet of this length, and returns where to write it. Must not fail. */
	uint8_t *(*queue_packet)(void *context, size_t length);
	void *context;
};

struct ip_host {
	/* The owner sets these, and zeroes the rest. */
	struct ip_host_driver driver;
	struct link *link; /* for its addresses, MTU, receiver and counters */
	uint32_t icmp_per_second;

	struct rate_limit icmp_limit;
	struct reassembly reassembly;
};

/* Takes any bytes at all. */
void ip_host_input(struct ip_host *host, const uint8_t *bytes, size_t length, nanos now);
void ip_host_output(struct ip_host *host, const struct outgoing *packet);

/* Call ip_host_expire() at about ip_host_deadline(), which may be NEVER. */
nanos ip_host_deadline(const struct ip_host *host);
void ip_host_expire(struct ip_host *host, nanos now);

/* Frees what it holds. */
void ip_host_clear(struct ip_host *host);

#endif
