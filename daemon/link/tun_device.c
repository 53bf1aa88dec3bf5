/*
 * The daemon's addresses belong to no interface. To the kernel they are another host, reached by
 * a route through the TUN device; the same route lets our packets pass strict reverse-path
 * filtering. Packets between us and other machines are therefore forwarded packets.
 *
 * The device keeps the IPv6 link-local address that the kernel gives it, so that the kernel
 * always has a source for ICMPv6.
 */
#include "link/tun_device.h"

#include "common/address.h"
#include "common/log.h"
#include "link/netlink.h"

#include <errno.h>
#include <fcntl.h>
#include <ifaddrs.h>
#include <linux/if_tun.h>
#include <linux/rtnetlink.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define TUN_PATH "/dev/net/tun"

/* ---- The device ---- */

static const char *advice(int error)
{
	switch (error) {
	case ENOENT:
	case ENODEV:
	case ENXIO:
		return "; run 'modprobe tun', or give this container the device " TUN_PATH;
	case EACCES:
	case EPERM:
		return "; run dccpd as root, or with CAP_NET_ADMIN and access to " TUN_PATH
		       ", or use --udp";
	case EBUSY:
		return "; a device has that name already, so set tun.name to another";
	default:
		return "";
	}
}

static int open_device(const char *wanted, char name[IF_NAMESIZE])
{
	/* Exclusive, since a persistent device of that name would keep our routes after us. */
	struct ifreq request = { .ifr_flags = (short)(IFF_TUN | IFF_NO_PI | IFF_TUN_EXCL) };
	int fd = open(TUN_PATH, O_RDWR | O_NONBLOCK | O_CLOEXEC);

	if (fd < 0) {
		log_error("cannot open " TUN_PATH ": %s%s", strerror(errno), advice(errno));
		return -1;
	}
	memcpy(request.ifr_name, wanted, IF_NAMESIZE);
	if (ioctl(fd, TUNSETIFF, &request) < 0) {
		log_error("cannot create the TUN device %s: %s%s", wanted, strerror(errno),
			  advice(errno));
		close(fd);
		return -1;
	}
	memcpy(name, request.ifr_name, IF_NAMESIZE);
	return fd;
}

/* ---- Routes ---- */

/* This also finds addresses that have no local route yet, being tentative or down. */
static bool is_on_an_interface(const struct ip_address *address)
{
	struct ifaddrs *all;
	bool found = false;

	if (getifaddrs(&all) < 0)
		return false;
	for (const struct ifaddrs *each = all; each && !found; each = each->ifa_next) {
		struct ip_address assigned;
		uint16_t port;

		found = address_from_sockaddr(each->ifa_addr, sizeof(struct sockaddr_in6),
					      &assigned, &port) == 0 &&
			ip_equal(&assigned, address);
	}
	freeifaddrs(all);
	return found;
}

static bool is_the_hosts(const struct ip_address *address)
{
	struct kernel_route route;

	if (is_on_an_interface(address))
		return true;
	return netlink_get_route(address, &route) == 0 &&
	       (route.type == RTN_LOCAL || route.type == RTN_BROADCAST ||
		route.type == RTN_ANYCAST);
}

/* The index and name of the device by which the kernel sends to `address`, or 0 and "nowhere". */
static unsigned routed_to(const struct ip_address *address, char name[IF_NAMESIZE])
{
	struct kernel_route route;

	if (netlink_get_route(address, &route) == 0 && if_indextoname(route.device, name))
		return route.device;
	(void)snprintf(name, IF_NAMESIZE, "nowhere");
	return 0;
}

static bool route_address(unsigned device, const char *name, const struct ip_address *address)
{
	char text[ADDRESS_TEXT_SIZE], other[IF_NAMESIZE];
	bool elsewhere;
	int error;

	address_format(address, text);
	if (is_the_hosts(address)) {
		log_error("%s belongs to this host; dccpd needs an unused address of its own",
			  text);
		return false;
	}
	error = netlink_add_route(device, address);
	elsewhere = routed_to(address, other) != device;
	if (error == EEXIST)
		log_error("%s is already routed to %s, perhaps by another dccpd; stop that, or "
			  "choose another address",
			  text, other);
	else if (error && !ip_is_v4(address) && (error == EACCES || error == EOPNOTSUPP))
		log_error("cannot route %s to %s: IPv6 is disabled; enable it with: "
			  "sysctl -w net.ipv6.conf.default.disable_ipv6=0",
			  text, name);
	else if (error)
		log_error("cannot route %s to %s: %s", text, name, strerror(error));
	else if (elsewhere)
		log_warning("another route or a rule sends packets for %s to %s, not %s; see: "
			    "ip route get %s",
			    text, other, name, text);
	return error == 0;
}

/* ---- Forwarding ---- */

/* `key` has slashes, as a device's name may have dots. What cannot be read is not called off. */
static bool sysctl_is_off(const char *key)
{
	char path[128], value = '1';
	bool off;
	int fd;

	(void)snprintf(path, sizeof(path), "/proc/sys/%s", key);
	fd = open(path, O_RDONLY | O_CLOEXEC);
	if (fd < 0)
		return false;
	off = read(fd, &value, 1) == 1 && value == '0';
	close(fd);
	return off;
}

static void warn_of_forwarding(const char *family, const char *key)
{
	log_warning("%s forwarding is off, so only this host can reach dccpd; turn it on with: "
		    "sysctl -w %s=1",
		    family, key);
}

static void check_forwarding(const struct address_set *addresses, const char *name)
{
	bool v4 = false, v6 = false;
	char device_key[64];

	for (size_t i = 0; i < addresses->count; i++) {
		v4 |= ip_is_v4(&addresses->items[i]);
		v6 |= !ip_is_v4(&addresses->items[i]);
	}
	(void)snprintf(device_key, sizeof(device_key), "net/ipv4/conf/%s/forwarding", name);
	if (v4 && sysctl_is_off(device_key))
		warn_of_forwarding("IPv4", sysctl_is_off("net/ipv4/ip_forward")
						   ? "net.ipv4.ip_forward"
						   : device_key);
	if (v6 && sysctl_is_off("net/ipv6/conf/all/forwarding"))
		warn_of_forwarding("IPv6", "net.ipv6.conf.all.forwarding");
}

/* ---- All together ---- */

static bool configure(const struct tun_settings *settings, const char *name)
{
	unsigned device = if_nametoindex(name);
	int error = device ? netlink_raise_device(device, settings->mtu, settings->queue_length)
			   : errno;

	if (error) {
		log_error("cannot bring %s up: %s", name, strerror(error));
		return false;
	}
	/* TUN has a queue of its own and never pushes back, so another would only cost time. */
	(void)netlink_remove_queue(device);
	for (size_t i = 0; i < settings->addresses.count; i++)
		if (!route_address(device, name, &settings->addresses.items[i]))
			return false;
	check_forwarding(&settings->addresses, name);
	return true;
}

int tun_device_create(const struct tun_settings *settings, char name[IF_NAMESIZE])
{
	int fd = open_device(settings->name, name);

	if (fd >= 0 && !configure(settings, name)) {
		close(fd);
		return -1;
	}
	return fd;
}
