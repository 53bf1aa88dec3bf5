#include "common/prefix.h"

#include "common/address.h"

#include <stdio.h>
#include <stdlib.h>

#define ALL_BITS 128

static struct ip_address masked(struct ip_address address, unsigned bits)
{
	for (unsigned bit = bits; bit < ALL_BITS; bit++)
		address.bytes[bit / 8] &= (uint8_t)~(0x80 >> bit % 8);
	return address;
}

bool prefix_holds(const struct prefix *prefix, const struct ip_address *address)
{
	struct ip_address network = masked(*address, prefix->bits);

	return ip_is_v4(address) == ip_is_v4(&prefix->address) &&
	       ip_equal(&network, &prefix->address);
}

bool prefix_parse(struct prefix *prefix, char *text)
{
	char *length = strchr(text, '/'), *end;
	unsigned long bits;

	if (length)
		*length++ = '\0';
	if (!address_parse(text, &prefix->address))
		return false;
	prefix->bits = ALL_BITS;
	if (!length)
		return true;
	bits = strtoul(length, &end, 10);
	if (*length < '0' || *length > '9' || *end || bits > 8 * address_size(&prefix->address))
		return false;
	prefix->bits = (unsigned)(ALL_BITS - 8 * address_size(&prefix->address) + bits);
	return prefix_holds(prefix, &prefix->address);
}

bool prefixes_parse(struct prefixes *prefixes, const char *text)
{
	for (prefixes->count = 0; prefixes->count < PREFIXES_MAX; text++) {
		char one[ADDRESS_TEXT_SIZE + sizeof("/128")];
		size_t length;

		text += strspn(text, " ");
		length = strcspn(text, ",");
		if (length >= sizeof(one))
			return false;
		(void)snprintf(one, sizeof(one), "%.*s", (int)length, text);
		if (!prefix_parse(&prefixes->list[prefixes->count++], one))
			return false;
		text += length;
		if (*text == '\0')
			return true;
	}
	return false;
}

bool prefixes_hold(const struct prefixes *prefixes, const struct ip_address *address)
{
	for (size_t i = 0; i < prefixes->count; i++)
		if (prefix_holds(&prefixes->list[i], address))
			return true;
	return false;
}
