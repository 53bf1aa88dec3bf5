#include "tools/sim/path/parcel.h"

#include "link/ip.h"
#include "tools/sim/source.h"

#include <stdlib.h>

struct parcel *parcel_new(struct route *route, const struct outgoing *packet)
{
	static const uint8_t zeroes[UINT16_MAX];
	size_t kept = packet->payload_length;
	struct parcel *parcel;

	if (kept > STAMP_SIZE && !memcmp(packet->payload + STAMP_SIZE, zeroes, kept - STAMP_SIZE))
		kept = STAMP_SIZE;
	parcel = malloc(sizeof(*parcel) + packet->header_length + kept);
	if (!parcel)
		return NULL;
	parcel->route = route;
	parcel->length = (uint16_t)(packet->header_length + packet->payload_length);
	parcel->stored = (uint16_t)(packet->header_length + kept);
	parcel->traffic_class = packet->traffic_class;
	memcpy(parcel->bytes, packet->header, packet->header_length);
	if (kept > 0)
		memcpy(parcel->bytes + packet->header_length, packet->payload, kept);
	route->under_way++;
	return parcel;
}

void parcel_free(struct parcel *parcel)
{
	if (parcel)
		parcel->route->under_way--;
	free(parcel);
}

void parcel_list_free(struct parcel_list *list)
{
	for (struct parcel *parcel = TAILQ_FIRST(list), *next; parcel; parcel = next) {
		next = TAILQ_NEXT(parcel, neighbours);
		parcel_free(parcel);
	}
}

bool parcel_mark(struct parcel *parcel)
{
	if ((parcel->traffic_class & IP_ECN_MASK) == ECN_NOT_ECT)
		return false;
	parcel->traffic_class |= ECN_CE;
	return true;
}
