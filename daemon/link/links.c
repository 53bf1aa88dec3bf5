#include "link/links.h"

#include "common/address.h"
#include "common/macros.h"
#include "link/batch.h"
#include "link/ip.h"
#include "link/link.h"

#include <errno.h>
#include <stdlib.h>

#define MOST_LINKS 8

/* Anyone may fill the first part of the loopback queue. Each user gets a share of the reserve. */
#define OPEN_PACKETS 4096
#define OPEN_BYTES (2 * 1024 * 1024L)
#define LOOPBACK_PACKETS (2L * OPEN_PACKETS)
#define LOOPBACK_BYTES (2 * OPEN_BYTES)
#define RESERVE_SHARE (OPEN_BYTES / 8)
#define LEAST_CHARGE (OPEN_BYTES / OPEN_PACKETS)

struct links {
	struct link_receiver receiver;
	struct link *open[MOST_LINKS]; /* by number */
	uint32_t count;
	/* Delivering one batch provokes answers, which gather in the other. */
	struct batch looped;
	struct batch delivering;
	uint32_t reserve_used[USER_SLOTS]; /* of `looped` */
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

static bool owns(const struct link *link, const struct ip_address *address)
{
	return !link->kind->has_address && address_set_has(&link->addresses, address);
}

static bool receives(const struct link *link, const struct ip_address *address)
{
	return link->kind->has_address ? link->kind->has_address(link, address)
				       : owns(link, address);
}

bool links_have_address(const struct links *links, const struct ip_address *address)
{
	for (uint32_t i = 0; i < links->count; i++)
		if (receives(links->open[i], address))
			return true;
	return false;
}

const struct link *links_get(const struct links *links, uint32_t number)
{
	return links->open[number];
}

const struct link *links_find_kind(const struct links *links, const char *kind)
{
	for (uint32_t i = 0; i < links->count; i++)
		if (strcmp(links->open[i]->kind->name, kind) == 0)
			return links->open[i];
	return NULL;
}

bool links_have_kind(const struct links *links, const char *kind)
{
	return links_find_kind(links, kind) != NULL;
}

bool links_use_host_address(const struct links *links, const struct tuple *tuple)
{
	return links->open[tuple->link]->kind->has_address != NULL;
}

void links_refresh(struct links *links)
{
	for (uint32_t i = 0; i < links->count; i++)
		if (links->open[i]->kind->refresh)
			links->open[i]->kind->refresh(links->open[i]);
}

/* In falling order of preference. */
enum fit {
	FIT_OWN_ADDRESS, /* the tuple names an address of that link alone */
	FIT_HOST,	 /* the peer is likelier to have a route back to this host */
	FIT_OTHER,
	FIT_COUNT,
};

static enum fit fit_of(const struct link *link, const struct tuple *tuple)
{
	if (owns(link, &tuple->local) || owns(link, &tuple->remote))
		return FIT_OWN_ADDRESS;
	return link->kind->has_address ? FIT_HOST : FIT_OTHER;
}

static int route_on(const struct link *link, struct tuple *tuple, uint32_t *link_mtu)
{
	struct tuple routed = *tuple;
	int error;

	if (!ip_is_wildcard(&tuple->local) && !receives(link, &tuple->local))
		return EADDRNOTAVAIL;
	error = link->kind->route(link, &routed, link_mtu);
	if (error)
		return error;
	if (address_is_loopback(&routed.remote) && owns(link, &routed.local))
		routed.remote = routed.local;
	routed.link = link->number;
	routed.local_udp_port = link->udp_port;
	*tuple = routed;
	return 0;
}

int links_route(const struct links *links, struct tuple *tuple, uint32_t *link_mtu)
{
	int result = EPROTONOSUPPORT;

	if (!address_is_unicast(&tuple->remote) || address_is_link_local(&tuple->remote))
		return EINVAL;
	if (!ip_is_wildcard(&tuple->local) && ip_is_v4(&tuple->local) != ip_is_v4(&tuple->remote))
		return EAFNOSUPPORT;
	for (enum fit fit = 0; fit < FIT_COUNT; fit++) {
		for (uint32_t i = 0; i < links->count; i++) {
			const struct link *link = links->open[i];
			int error;

			if ((link->udp_port != 0) != tuple_is_in_udp(tuple) ||
			    fit_of(link, tuple) != fit)
				continue;
			error = route_on(link, tuple, link_mtu);
			if (!error)
				return 0;
			if (result == EPROTONOSUPPORT || result == EADDRNOTAVAIL)
				result = error;
		}
	}
	return result;
}

void links_open_tuple(struct links *links, struct tuple *tuple, uint32_t device)
{
	struct link *link = links->open[tuple->link];

	if (link->kind->open_tuple)
		link->kind->open_tuple(link, tuple, device);
}

uint32_t links_spare_ports(const struct links *links, const struct tuple *tuple)
{
	const struct link *link = links->open[tuple->link];

	return link->kind->spare_ports ? link->kind->spare_ports(link) : 0;
}

void links_close_tuple(struct links *links, const struct tuple *tuple)
{
	struct link *link = links->open[tuple->link];

	if (link->kind->close_tuple)
		link->kind->close_tuple(link, tuple);
}

/* ---- Output ---- */

static bool is_in_reserve(const struct batch *looped)
{
	return looped->count >= OPEN_PACKETS || looped->used >= OPEN_BYTES;
}

static bool admit_looped(struct links *links, const struct link *link, const struct tuple *tuple,
			 size_t size)
{
	uint32_t *used;

	if (!batch_room(&links->looped, size))
		return false;
	if (!is_in_reserve(&links->looped))
		return true;
	used = &links->reserve_used[link_user_slot(link, tuple)];
	if (*used >= RESERVE_SHARE)
		return false;
	*used += (uint32_t)max_u64(size, LEAST_CHARGE);
	return true;
}

static void loop_back(struct links *links, struct link *link, const struct outgoing *packet)
{
	size_t length = packet->header_length + packet->payload_length;
	struct looped_packet *looped;

	if (!admit_looped(links, link, packet->tuple, sizeof(*looped) + length)) {
		link->counters.dropped[DROP_LOOPBACK_FULL]++;
		return;
	}
	looped = batch_add(&links->looped, sizeof(*looped) + length);
	looped->incoming = (struct incoming){
		.tuple = { .local = packet->tuple->remote,
			   .remote = packet->tuple->local,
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
	struct link *link = links->open[packet->tuple->link];

	if (owns(link, &packet->tuple->remote))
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

	if (is_in_reserve(&full))
		memset(links->reserve_used, 0, sizeof(links->reserve_used));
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
	return json_pack("{s:s, s:s, s:i, s:o, s:i, s:o}", "kind", link->kind->name, "name",
			 link->name, "mtu", (int)link->mtu, "addresses",
			 describe_addresses(&link->addresses), "udp_port", (int)link->udp_port,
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
