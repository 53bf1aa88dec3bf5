/* The few addresses of one link. */
#ifndef LINK_ADDRESS_SET_H
#define LINK_ADDRESS_SET_H

#include "common/ip_address.h"

#define ADDRESS_SET_LIMIT 16

struct address_set {
	struct ip_address items[ADDRESS_SET_LIMIT];
	size_t count;
};

static inline bool address_set_has(const struct address_set *set, const struct ip_address *address)
{
	for (size_t i = 0; i < set->count; i++)
		if (ip_equal(&set->items[i], address))
			return true;
	return false;
}

#endif
