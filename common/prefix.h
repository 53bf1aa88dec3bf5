/* Address prefixes, such as 192.0.2.0/24 and 2001:db8::/32. A lone address is one too. */
#ifndef COMMON_PREFIX_H
#define COMMON_PREFIX_H

#include "common/ip_address.h"

#define PREFIXES_MAX 64

struct prefix {
	struct ip_address address;
	unsigned bits; /* of all 128, also for IPv4 */
};

struct prefixes {
	struct prefix list[PREFIXES_MAX];
	size_t count;
};

/* Takes one, and overwrites its slash. */
bool prefix_parse(struct prefix *prefix, char *text);
bool prefix_holds(const struct prefix *prefix, const struct ip_address *address);

/* Takes one or more, joined by commas. A bit that is set past the length is an error. */
bool prefixes_parse(struct prefixes *prefixes, const char *text);

/* A prefix of one family never holds an address of the other. */
bool prefixes_hold(const struct prefixes *prefixes, const struct ip_address *address);

#endif
