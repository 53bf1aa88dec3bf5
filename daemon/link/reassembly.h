/* IP fragments joined into packets, in bounded time and memory. No I/O and no clock. */
#ifndef LINK_REASSEMBLY_H
#define LINK_REASSEMBLY_H

#include "common/nanos.h"
#include "link/ip.h"

/* Of 65 KiB each, while in use. The source that holds the most gives up its oldest to make room. */
#define REASSEMBLY_SLOTS 64
#define REASSEMBLY_TIMEOUT (30 * SECOND)

struct partial_packet;

/* Starts as zeroes. */
struct reassembly {
	struct partial_packet *partials[REASSEMBLY_SLOTS]; /* the oldest first */
	size_t count;
	struct partial_packet *finished;
};

/*
 * Takes one fragment. If that completes a packet, it returns true and puts the packet in the
 * fragment's place, valid until the next call. Whatever it drops, it counts.
 */
bool reassembly_add(struct reassembly *reassembly, struct ip_packet *packet,
		    struct link_counters *counters, nanos now);

/* Drops the packets whose time is up. They earn no ICMP error, which no sender would act on. */
void reassembly_expire(struct reassembly *reassembly, struct link_counters *counters, nanos now);
nanos reassembly_deadline(const struct reassembly *reassembly);

void reassembly_clear(struct reassembly *reassembly);

#endif
