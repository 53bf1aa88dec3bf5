#include "proxy/ends/udp_route.h"

#include "common/address.h"
#include "proxy/ends/socket_option.h"

#include <errno.h>
#include <ifaddrs.h>
#include <net/if.h>

/* An address, with what the keys add to it. */
struct target {
	struct sockaddr_storage address;
	unsigned interface; /* 0 leaves it to the routing table */
	bool is_group;
	bool is_v6;
};

static bool has_address(const struct ifaddrs *entry, const struct ip_address *wanted)
{
	struct ip_address address;
	uint16_t port;

	return entry->ifa_addr &&
	       address_from_sockaddr(entry->ifa_addr, sizeof(struct sockaddr_in6), &address,
				     &port) == 0 &&
	       ip_equal(&address, wanted);
}

/* 0 if there is none. */
static unsigned find_interface(const char *text)
{
	struct ip_address address;
	struct ifaddrs *list;
	unsigned index = 0;

	if (!address_parse(text, &address))
		return if_nametoindex(text);
	if (getifaddrs(&list) < 0)
		return 0;
	for (const struct ifaddrs *entry = list; entry && !index; entry = entry->ifa_next)
		if (has_address(entry, &address))
			index = if_nametoindex(entry->ifa_name);
	freeifaddrs(list);
	return index;
}

static int aim(struct target *target, const struct sockaddr_storage *address,
	       const struct udp_route *route)
{
	struct sockaddr_in6 *v6 = (struct sockaddr_in6 *)&target->address;
	struct ip_address ip;
	uint16_t port;

	*target = (struct target){ .address = *address, .is_v6 = address->ss_family == AF_INET6 };
	errno = address_from_sockaddr((const struct sockaddr *)address, sizeof(*address), &ip,
				      &port);
	if (errno)
		return -1;
	target->is_group = ip_is_multicast(&ip);
	if (route->iface) {
		target->interface = find_interface(route->iface);
		errno = ENODEV;
		if (!target->interface)
			return -1;
	}
	if (target->is_v6 && target->interface)
		v6->sin6_scope_id = target->interface; /* read only for link-local addresses */
	else if (target->is_v6 && target->is_group)
		target->interface = v6->sin6_scope_id;
	return 0;
}

/* An IPv6 socket takes IPv4's options too, for its IPv4 traffic. */
static int set_ttl(int fd, const struct target *target, bool for_group, int ttl)
{
	if (ttl == 0)
		return 0;
	if (target->is_v6 &&
	    set_int(fd, IPPROTO_IPV6, for_group ? IPV6_MULTICAST_HOPS : IPV6_UNICAST_HOPS, ttl) < 0)
		return -1;
	return set_int(fd, IPPROTO_IP, for_group ? IP_MULTICAST_TTL : IP_TTL, ttl);
}

static int choose_interface(int fd, const struct target *target)
{
	const struct ip_mreqn request = { .imr_ifindex = (int)target->interface };

	if (!target->interface)
		return 0;
	if (!target->is_group)
		return set_int(fd, SOL_SOCKET, SO_BINDTOIFINDEX, (int)target->interface);
	if (target->is_v6)
		return set_int(fd, IPPROTO_IPV6, IPV6_MULTICAST_IF, (int)target->interface);
	return setsockopt(fd, IPPROTO_IP, IP_MULTICAST_IF, &request, sizeof(request));
}

/* RFC 3678 5.1 */
static int join(int fd, const struct target *target, const struct udp_route *route)
{
	const struct group_req any = { target->interface, target->address };
	struct group_source_req one = { .gsr_interface = target->interface,
					.gsr_group = target->address };
	int level = target->is_v6 ? IPPROTO_IPV6 : IPPROTO_IP;

	/* Others may want the group too, but what they join must not reach us (ip(7)). */
	if (set_int(fd, SOL_SOCKET, SO_REUSEADDR, 1) < 0 ||
	    set_int(fd, level, target->is_v6 ? IPV6_MULTICAST_ALL : IP_MULTICAST_ALL, 0) < 0)
		return -1;
	if (route->source_count == 0)
		return setsockopt(fd, level, MCAST_JOIN_GROUP, &any, sizeof(any));
	for (size_t i = 0; i < route->source_count; i++) {
		address_to_sockaddr(&route->sources[i], 0, &one.gsr_source);
		if (setsockopt(fd, level, MCAST_JOIN_SOURCE_GROUP, &one, sizeof(one)) < 0)
			return -1;
	}
	return 0;
}

int udp_route_bind(int fd, const struct sockaddr_storage *address, const struct udp_route *route)
{
	struct target target;

	if (aim(&target, address, route) < 0 || set_ttl(fd, &target, false, route->ttl) < 0)
		return -1;
	if (!target.is_group && route->source_count > 0) {
		errno = EINVAL; /* rather than let everyone in */
		return -1;
	}
	if ((target.is_group ? join(fd, &target, route) : choose_interface(fd, &target)) < 0)
		return -1;
	return bind(fd, (const struct sockaddr *)&target.address, sizeof(target.address));
}

int udp_route_connect(int fd, const struct sockaddr_storage *address, const struct udp_route *route)
{
	struct sockaddr_storage source;
	struct target target;

	if (aim(&target, address, route) < 0 || choose_interface(fd, &target) < 0 ||
	    set_ttl(fd, &target, target.is_group, route->ttl) < 0)
		return -1;
	if (route->source_count > 0) {
		address_to_sockaddr(&route->sources[0], 0, &source);
		if (source.ss_family == AF_INET6)
			((struct sockaddr_in6 *)&source)->sin6_scope_id = target.interface;
		if (bind(fd, (const struct sockaddr *)&source, sizeof(source)) < 0)
			return -1;
	}
	return connect(fd, (const struct sockaddr *)&target.address, sizeof(target.address));
}
