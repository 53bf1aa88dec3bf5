/*
 * Each unfinished packet has a buffer of the largest size and a bit for every eight bytes of it.
 * Fragments that overlap end their packet (RFC 5722, which we apply to IPv4 too), so the packet
 * is whole once the bytes received add up to the length that its last fragment gave.
 */
#include "link/reassembly.h"

#include "common/macros.h"

#include <stdlib.h>

#define BLOCKS ((IP_LARGEST_LENGTH + 1) / IP_FRAGMENT_UNIT)
#define ECN_BIT(codepoint) (1U << (codepoint))

struct partial_packet {
	struct ip_header header; /* of the first fragment, once that has come */
	nanos expiry;
	size_t received;
	size_t end;
	bool have_last;
	unsigned ecn_seen; /* ECN_BIT()s */
	uint8_t have[BLOCKS / 8];
	uint8_t payload[];
};

static bool same_packet(const struct ip_header *a, const struct ip_header *b)
{
	return a->fragment_id == b->fragment_id && ip_equal(&a->source, &b->source) &&
	       ip_equal(&a->destination, &b->destination) &&
	       (!ip_is_v4(&a->source) || a->protocol == b->protocol);
}

static struct partial_packet *take(struct reassembly *reassembly, size_t slot)
{
	struct partial_packet *partial = reassembly->partials[slot];

	reassembly->count--;
	for (size_t i = slot; i < reassembly->count; i++)
		reassembly->partials[i] = reassembly->partials[i + 1];
	return partial;
}

static size_t oldest_of_largest_holder(const struct reassembly *reassembly)
{
	size_t chosen = 0, most = 0;

	/* Counting from a slot onward gives a source's whole number only at its oldest. */
	for (size_t slot = 0; slot + most < reassembly->count; slot++) {
		const struct ip_address *source = &reassembly->partials[slot]->header.source;
		size_t held = 0;

		for (size_t other = slot; other < reassembly->count; other++)
			held += ip_equal(&reassembly->partials[other]->header.source, source);
		if (held > most) {
			most = held;
			chosen = slot;
		}
	}
	return chosen;
}

/* The slot of this fragment's packet, or REASSEMBLY_SLOTS if out of memory. */
static size_t find_or_start(struct reassembly *reassembly, const struct ip_header *header,
			    struct link_counters *counters, nanos now)
{
	struct partial_packet *partial;

	for (size_t slot = 0; slot < reassembly->count; slot++)
		if (same_packet(&reassembly->partials[slot]->header, header))
			return slot;
	if (reassembly->count == REASSEMBLY_SLOTS) {
		counters->dropped[DROP_FRAGMENT_NO_ROOM]++;
		free(take(reassembly, oldest_of_largest_holder(reassembly)));
	}
	partial = malloc(sizeof(*partial) + IP_LARGEST_LENGTH);
	if (!partial)
		return REASSEMBLY_SLOTS;
	*partial = (struct partial_packet){ .header = *header, .expiry = now + REASSEMBLY_TIMEOUT };
	reassembly->partials[reassembly->count] = partial;
	return reassembly->count++;
}

static bool is_possible(const struct ip_packet *fragment)
{
	const struct ip_header *header = &fragment->header;
	size_t largest = IP_LARGEST_LENGTH - (ip_is_v4(&header->source) ? IPV4_HEADER_SIZE : 0);

	return fragment->payload_length > 0 &&
	       header->fragment_offset + fragment->payload_length <= largest &&
	       (!header->more_fragments || fragment->payload_length % IP_FRAGMENT_UNIT == 0);
}

static enum drop_reason store(struct partial_packet *partial, const struct ip_packet *fragment)
{
	size_t start = fragment->header.fragment_offset, end = start + fragment->payload_length;
	size_t first = start / IP_FRAGMENT_UNIT, last = (end - 1) / IP_FRAGMENT_UNIT, held = 0;
	bool is_last = !fragment->header.more_fragments;

	if ((partial->have_last && end > partial->end) || (is_last && end < partial->end))
		return DROP_FRAGMENT_INVALID;
	for (size_t block = first; block <= last; block++) {
		held += partial->have[block / 8] >> block % 8 & 1;
		partial->have[block / 8] |= (uint8_t)(1U << block % 8);
	}
	if (held == last - first + 1 &&
	    memcmp(partial->payload + start, fragment->payload, end - start) == 0)
		return DROP_FRAGMENT_DUPLICATE; /* the network's doing (RFC 8200 4.5) */
	if (held > 0)
		return DROP_FRAGMENT_OVERLAP;

	/* RFC 3168 5.3: a mark must survive, but a packet that is not ECT cannot carry one. */
	partial->ecn_seen |= ECN_BIT(fragment->header.traffic_class & IP_ECN_MASK);
	if (partial->ecn_seen & ECN_BIT(ECN_CE) && partial->ecn_seen & ECN_BIT(ECN_NOT_ECT))
		return DROP_FRAGMENT_INVALID;

	memcpy(partial->payload + start, fragment->payload, end - start);
	partial->received += end - start;
	partial->end = max_u64(partial->end, end);
	partial->have_last |= is_last;
	if (start == 0)
		partial->header = fragment->header;
	return NOT_DROPPED;
}

static void forget_finished(struct reassembly *reassembly)
{
	free(reassembly->finished);
	reassembly->finished = NULL;
}

bool reassembly_add(struct reassembly *reassembly, struct ip_packet *packet,
		    struct link_counters *counters, nanos now)
{
	struct partial_packet *partial;
	enum drop_reason reason;
	size_t slot;

	reassembly_expire(reassembly, counters, now);
	if (!is_possible(packet)) {
		counters->dropped[DROP_FRAGMENT_INVALID]++;
		return false;
	}
	slot = find_or_start(reassembly, &packet->header, counters, now);
	if (slot == REASSEMBLY_SLOTS) {
		counters->dropped[DROP_FRAGMENT_NO_ROOM]++;
		return false;
	}
	partial = reassembly->partials[slot];
	reason = store(partial, packet);
	if (reason != NOT_DROPPED) {
		counters->dropped[reason]++;
		if (reason != DROP_FRAGMENT_DUPLICATE)
			free(take(reassembly, slot));
		return false;
	}
	if (!partial->have_last || partial->received < partial->end)
		return false;

	reassembly->finished = take(reassembly, slot);
	*packet = (struct ip_packet){ .header = partial->header,
				      .payload = partial->payload,
				      .payload_length = partial->end };
	packet->header.more_fragments = false;
	if (partial->ecn_seen & ECN_BIT(ECN_CE))
		packet->header.traffic_class |= ECN_CE;
	counters->packets_reassembled++;
	return true;
}

void reassembly_expire(struct reassembly *reassembly, struct link_counters *counters, nanos now)
{
	forget_finished(reassembly);
	while (reassembly->count > 0 && reassembly->partials[0]->expiry <= now) {
		counters->dropped[DROP_FRAGMENT_TIMEOUT]++;
		free(take(reassembly, 0));
	}
}

nanos reassembly_deadline(const struct reassembly *reassembly)
{
	return reassembly->count > 0 ? reassembly->partials[0]->expiry : NEVER;
}

void reassembly_clear(struct reassembly *reassembly)
{
	forget_finished(reassembly);
	while (reassembly->count > 0)
		free(reassembly->partials[--reassembly->count]);
}
