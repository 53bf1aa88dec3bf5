/* A UDP socket that is bound and connected, but never sends, puts our questions to the kernel. */
#include "link/host_network.h"

#include "common/address.h"
#include "common/macros.h"
#include "link/netlink.h"

#include <errno.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define ANY_PORT 9

/* Returns a descriptor, or -1 with errno set. */
static int open_probe(const struct ip_address *local, int family)
{
	struct sockaddr_storage name;
	int fd = socket(family, SOCK_DGRAM | SOCK_CLOEXEC, 0), error;

	if (fd < 0 || ip_is_wildcard(local) ||
	    bind(fd, (struct sockaddr *)&name, address_to_sockaddr(local, 0, &name)) == 0)
		return fd;
	error = errno;
	close(fd);
	errno = error;
	return -1;
}

bool host_has_address(const struct ip_address *address)
{
	int fd = address_is_unicast(address) ? open_probe(address, address_family(address)) : -1;

	if (fd >= 0)
		close(fd);
	return fd >= 0;
}

bool host_device_is_down(unsigned device)
{
	struct ifreq request = { .ifr_ifindex = (int)device };
	int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	bool is_down;

	if (fd < 0)
		return false;
	is_down = ioctl(fd, SIOCGIFNAME, &request) == 0 && ioctl(fd, SIOCGIFFLAGS, &request) == 0 &&
		  !(request.ifr_flags & IFF_UP);
	close(fd);
	return is_down;
}

/* Binding would not tell, since under ip_nonlocal_bind that succeeds for any address. */
static enum address_state ask_state(const struct ip_address *address)
{
	struct kernel_route route;

	switch (netlink_match_route(address, &route)) {
	case 0:
		if (route.type != RTN_LOCAL)
			return ADDRESS_GONE;
		return host_device_is_down(route.device) ? ADDRESS_DOWN : ADDRESS_USABLE;
	case ENETUNREACH:
	case EHOSTUNREACH:
		return ADDRESS_GONE;
	default:
		return ADDRESS_USABLE;
	}
}

enum address_state host_address_state(struct address_states *cache,
				      const struct ip_address *address)
{
	size_t slot = 0;

	for (size_t i = 0; i < sizeof(address->bytes); i++)
		slot = (slot + address->bytes[i]) % ARRAY_SIZE(cache->recent);
	if (!ip_equal(&cache->recent[slot].address, address)) {
		cache->recent[slot].address = *address;
		cache->recent[slot].state = ask_state(address);
	}
	return cache->recent[slot].state;
}

static int ask_route(int fd, struct ip_address *local, const struct ip_address *remote,
		     uint32_t *mtu)
{
	struct sockaddr_storage name;
	socklen_t name_size = sizeof(name), mtu_size = sizeof(*mtu);
	bool v4 = ip_is_v4(remote);
	uint16_t port;

	/* EINVAL stands for a blackhole route, or for a loopback source that cannot leave. */
	if (connect(fd, (struct sockaddr *)&name, address_to_sockaddr(remote, ANY_PORT, &name)) < 0)
		return errno == EINVAL || errno == EADDRNOTAVAIL ? ENETUNREACH : errno;
	if (getsockname(fd, (struct sockaddr *)&name, &name_size) < 0 ||
	    getsockopt(fd, v4 ? IPPROTO_IP : IPPROTO_IPV6, v4 ? IP_MTU : IPV6_MTU, mtu, &mtu_size))
		return errno;
	if (address_from_sockaddr((struct sockaddr *)&name, name_size, local, &port) != 0 ||
	    !address_is_unicast(local) || address_is_link_local(local))
		return ENETUNREACH;
	return 0;
}

bool host_bind_device(int fd, unsigned device)
{
	return setsockopt(fd, SOL_SOCKET, SO_BINDTOIFINDEX, &device, sizeof(device)) == 0;
}

int host_route(struct ip_address *local, const struct ip_address *remote, unsigned device,
	       uint32_t *mtu)
{
	int fd = open_probe(local, address_family(remote)), error;

	if (fd < 0 && errno == EINVAL) /* link-local */
		return EADDRNOTAVAIL;
	if (fd < 0)
		return errno == EAFNOSUPPORT ? ENETUNREACH : errno;
	error = device && !host_bind_device(fd, device) ? errno : ask_route(fd, local, remote, mtu);
	close(fd);
	return error;
}

uint32_t host_device_mtu(struct device_mtus *cache, int fd, unsigned device, nanos now)
{
	struct device_mtu *entry = &cache->recent[device % ARRAY_SIZE(cache->recent)];

	if (entry->device != device || now >= entry->expires) {
		struct ifreq request = { .ifr_ifindex = (int)device };
		bool known = ioctl(fd, SIOCGIFNAME, &request) == 0 &&
			     ioctl(fd, SIOCGIFMTU, &request) == 0;

		*entry = (struct device_mtu){ .device = device,
					      .mtu = known ? (uint32_t)request.ifr_mtu : UINT32_MAX,
					      .expires = now + SECOND };
	}
	return entry->mtu;
}
