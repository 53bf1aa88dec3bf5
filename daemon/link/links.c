#include "link/links.h"

#include "common/address.h"
#include "link/batch.h"
#include "link/ip.h"
#include "link/link.h"

#include <errno.h>
#include <stdlib.h>

#define MOST_LINKS 8
#define LOOPBACK_PACKETS 4096
#define LOOPBACK_BYTES (2 * 1024 * 1024L)

struct links {
	struct link_receiver receiver;
	struct link *open[MOST_LINKS]; /* by number */
	uint32_t count;
	/* Delivering one batch provokes answers, which gather in the other. */
	struct batch looped;
	struct batch delivering;
};

struct looped_packet {
	struct incoming incoming;
	uint8_t bytes[];
};

struct links *links_new(const struct link_receiver *receiver)
{
	struct links *links = calloc(1, sizeof(*links));

	if (!links)
		return NULL;
	links->receiver = *receiver;
	if (!batch_init(&links->looped, LOOPBACK_PACKETS, LOOPBACK_BYTES) ||
	    !batch_init(&links->delivering, LOOPBACK_PACKETS, LOOPBACK_BYTES)) {
		links_free(links);
		return NULL;
	}
	return links;
}

void links_free(struct links *links)
{
	if (!links)
		return;
	for (uint32_t i = 0; i < links->count; i++)
		links->open[i]->kind->close(links->open[i]);
	batch_free(&links->looped);
	batch_free(&links->delivering);
	free(links);
}

bool links_add(struct links *links, struct link *link)
{
	if (links->count == MOST_LINKS) {
		link->kind->close(link);
		return false;
	}
	link->number = links->count;
	link->receiver = &links->receiver;
	links->open[links->count++] = link;
	return true;
}

/* ---- Routing ---- */

static const struct link *link_with(const struct links *links, const struct ip_address *address)
{
	for (uint32_t i = 0; i < links->count; i++)
		if (address_set_has(&links->open[i]->addresses, address))
			return links->open[i];
	return NULL;
}

static const struct link *link_toward(const struct links *links, const struct ip_address *remote,
				      struct ip_address *source)
{
	for (uint32_t i = 0; i < links->count; i++)
		if (links->open[i]->kind->choose_source(links->open[i], remote, source))
			return links->open[i];
	return NULL;
}

bool links_have_address(const struct links *links, const struct ip_address *address)
{
	return link_with(links, address) != NULL;
}

int links_route(const struct links *links, struct flow *flow, uint32_t *link_mtu)
{
	const struct link *link;

	if (!address_is_unicast(&flow->remote) || address_is_link_local(&flow->remote))
		return EINVAL;
	if (ip_is_wildcard(&flow->local)) {
		link = link_toward(links, &flow->remote, &flow->local);
		if (!link)
			return ENETUNREACH;
	} else {
		if (ip_is_v4(&flow->local) != ip_is_v4(&flow->remote))
			return EAFNOSUPPORT;
		link = link_with(links, &flow->local);
		if (!link)
			return EADDRNOTAVAIL;
	}
	if (address_is_loopback(&flow->remote))
		flow->remote = flow->local;
	flow->link = link->number;
	*link_mtu = link->mtu;
	return 0;
}

/* ---- Output ---- */

static void loop_back(struct links *links, struct link *link, const struct outgoing *packet)
{
	size_t length = packet->header_length + packet->payload_length;
	struct looped_packet *looped;

	if (!batch_room(&links->looped, sizeof(*looped) + length)) {
		link->counters.dropped[DROP_LOOPBACK_FULL]++;
		return;
	}
	looped = batch_add(&links->looped, sizeof(*looped) + length);
	looped->incoming = (struct incoming){
		.flow = { .local = packet->flow->remote,
			  .remote = packet->flow->local,
			  .link = link->number },
		.bytes = looped->bytes,
		.length = length,
		.ecn = packet->traffic_class & IP_ECN_MASK,
		.link_mtu = link->mtu,
	};
	memcpy(looped->bytes, packet->header, packet->header_length);
	if (packet->payload_length > 0)
		memcpy(looped->bytes + packet->header_length, packet->payload,
		       packet->payload_length);
	link->counters.packets_looped++;
}

void links_output(struct links *links, const struct outgoing *packet)
{
	struct link *link = links->open[packet->flow->link];

	if (links_have_address(links, &packet->flow->remote))
		loop_back(links, link, packet);
	else
		link->kind->output(link, packet);
}

void links_flush(struct links *links)
{
	for (uint32_t i = 0; i < links->count; i++)
		links->open[i]->kind->flush(links->open[i]);
}

bool links_have_looped(const struct links *links)
{
	return links->looped.count > 0;
}

void links_deliver_looped(struct links *links, nanos now)
{
	struct batch full = links->looped;

	links->looped = links->delivering;
	links->delivering = full;
	for (size_t i = 0; i < full.count; i++) {
		const struct looped_packet *looped = full.packets[i].iov_base;

		links->receiver.packet(links->receiver.context, &looped->incoming, now);
	}
	batch_clear(&links->delivering);
}

/* ---- Reports ---- */

static json_t *unless_failed(json_t *value, int failed)
{
	if (!failed)
		return value;
	json_decref(value);
	return NULL;
}

static int set_count(json_t *object, const char *name, uint64_t count)
{
	return json_object_set_new(object, name, json_integer((json_int_t)count));
}

static json_t *describe_counters(const struct link_counters *counters)
{
	json_t *object = json_object();
	int failed = 0;

#define X(name) failed |= set_count(object, #name, counters->name);
	LINK_EVENTS(X)
#undef X
#define X(reason, name) failed |= set_count(object, name, counters->dropped[reason]);
	DROP_REASONS(X)
#undef X
	return unless_failed(object, failed);
}

static json_t *describe_addresses(const struct address_set *addresses)
{
	char text[ADDRESS_TEXT_SIZE];
	json_t *array = json_array();
	int failed = 0;

	for (size_t i = 0; i < addresses->count; i++)
		failed |= json_array_append_new(
			array, json_string(address_format(&addresses->items[i], text)));
	return unless_failed(array, failed);
}

static json_t *describe_link(const struct link *link)
{
	return json_pack("{s:s, s:s, s:i, s:o, s:o}", "kind", link->kind->name, "name", link->name,
			 "mtu", (int)link->mtu, "addresses", describe_addresses(&link->addresses),
			 "counters", describe_counters(&link->counters));
}

json_t *links_describe(const struct links *links)
{
	json_t *array = json_array();
	int failed = 0;

	for (uint32_t i = 0; i < links->count; i++)
		failed |= json_array_append_new(array, describe_link(links->open[i]));
	return unless_failed(array, failed);
}
