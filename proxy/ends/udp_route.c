#include "proxy/ends/udp_route.h"

#include "common/address.h"
#include "proxy/ends/sockets.h"

#include <errno.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <unistd.h>

#define DSCP_SHIFT 2 /* RFC 2474 3 */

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

bool udp_targets_equal(const struct udp_target *a, const struct udp_target *b)
{
	return sockaddr_equal(&a->address, &b->address) && a->interface == b->interface &&
	       a->is_broadcast == b->is_broadcast && ip_equal(&a->local, &b->local);
}

int udp_route_aim(struct udp_target *target, const struct sockaddr_storage *address,
		  const struct udp_route *route)
{
	struct sockaddr_in6 *v6 = (struct sockaddr_in6 *)&target->address;
	struct ip_address ip;
	uint16_t port;

	*target =
		(struct udp_target){ .address = *address, .is_v6 = address->ss_family == AF_INET6 };
	if (sockaddr_split(address, &ip, &port) < 0)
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
static int set_ttl(int fd, const struct udp_target *target, bool for_group, int ttl)
{
	if (ttl == 0)
		return 0;
	if (target->is_v6 &&
	    set_int(fd, IPPROTO_IPV6, for_group ? IPV6_MULTICAST_HOPS : IPV6_UNICAST_HOPS, ttl) < 0)
		return -1;
	return set_int(fd, IPPROTO_IP, for_group ? IP_MULTICAST_TTL : IP_TTL, ttl);
}

static int set_dscp(int fd, const struct udp_target *target, int dscp)
{
	if (dscp == 0)
		return 0;
	if (target->is_v6 && set_int(fd, IPPROTO_IPV6, IPV6_TCLASS, dscp << DSCP_SHIFT) < 0)
		return -1;
	return set_int(fd, IPPROTO_IP, IP_TOS, dscp << DSCP_SHIFT);
}

static int confine(int fd, const struct udp_target *target)
{
	return target->interface ? set_int(fd, SOL_SOCKET, SO_BINDTOIFINDEX, (int)target->interface)
				 : 0;
}

static int choose_interface(int fd, const struct udp_target *target)
{
	const struct ip_mreqn request = { .imr_ifindex = (int)target->interface };

	if (!target->interface || !target->is_group)
		return confine(fd, target);
	if (target->is_v6)
		return set_int(fd, IPPROTO_IPV6, IPV6_MULTICAST_IF, (int)target->interface);
	return setsockopt(fd, IPPROTO_IP, IP_MULTICAST_IF, &request, sizeof(request));
}

/* RFC 3678 5.1 */
static int join(int fd, const struct udp_target *target, const struct udp_route *route)
{
	const struct group_req any = { target->interface, target->address };
	struct group_source_req one = { .gsr_interface = target->interface,
					.gsr_group = target->address };
	int level = target->is_v6 ? IPPROTO_IPV6 : IPPROTO_IP;

	/* Others may want the group too, but what they join must not reach us (ip(7)). */
	if (set_int(fd, SOL_SOCKET, SO_REUSEADDR, 1) < 0 ||
	    set_int(fd, level, target->is_v6 ? IPV6_MULTICAST_ALL : IP_MULTICAST_ALL, 0) < 0)
		return -1;
	/* Unlike IPv4's, an IPv6 membership lets in the group's datagrams from every interface. */
	if (target->is_v6 && confine(fd, target) < 0)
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

int udp_route_bind(int fd, const struct udp_target *target, const struct udp_route *route)
{
	if (set_ttl(fd, target, false, route->ttl) < 0 || set_dscp(fd, target, route->dscp) < 0)
		return -1;
	if (!target->is_group && route->source_count > 0) {
		errno = EINVAL; /* rather than let everyone in */
		return -1;
	}
	if ((target->is_group ? join(fd, target, route) : confine(fd, target)) < 0)
		return -1;
	if (route->reuses_port && set_int(fd, SOL_SOCKET, SO_REUSEPORT, 1) < 0)
		return -1;
	return bind(fd, (const struct sockaddr *)&target->address, sizeof(target->address));
}

static int bind_source(int fd, const struct udp_target *target, const struct udp_route *route,
		       uint16_t port)
{
	struct ip_address address =
		target->is_v6 ? (struct ip_address){ 0 } : ip_from_v4(&(uint32_t){ INADDR_ANY });
	struct sockaddr_storage source;

	if (route->source_count > 0)
		address = route->sources[0];
	address_to_sockaddr(&address, port, &source);
	if (source.ss_family == AF_INET6)
		((struct sockaddr_in6 *)&source)->sin6_scope_id = target->interface;
	return bind(fd, (const struct sockaddr *)&source, sizeof(source));
}

static int connect_to(int fd, const struct udp_target *target)
{
	if (target->is_broadcast && set_int(fd, SOL_SOCKET, SO_BROADCAST, 1) < 0)
		return -1;
	return connect(fd, (const struct sockaddr *)&target->address, sizeof(target->address));
}

int udp_route_connect(int fd, const struct udp_target *target, const struct udp_route *route,
		      uint16_t port)
{
	if (choose_interface(fd, target) < 0 ||
	    set_ttl(fd, target, target->is_group, route->ttl) < 0 ||
	    set_dscp(fd, target, route->dscp) < 0 || bind_source(fd, target, route, port) < 0)
		return -1;
	return connect_to(fd, target);
}

int udp_route_probe(struct udp_target *target, const struct udp_route *route)
{
	int fd = socket(target->address.ss_family, SOCK_DGRAM | SOCK_CLOEXEC, 0), result, error;
	uint16_t port;

	if (fd < 0)
		return -1;
	result = udp_route_connect(fd, target, route, 0);
	/* Only the kernel knows a subnet's broadcast address, and this is how it says so: ip(7). */
	if (result < 0 && errno == EACCES) {
		target->is_broadcast = true;
		result = connect_to(fd, target);
	}
	if (result == 0)
		result = socket_local_endpoint(fd, &target->local, &port);
	error = errno;
	(void)close(fd);
	errno = error;
	return result;
}
