/*
 * A raw socket gets a copy of every DCCP packet for this host, and so does any other DCCP stack
 * here. Each would reset the other's connections, so the link opens only if it is alone.
 */
#include "link/host.h"

#include "common/address.h"
#include "common/log.h"
#include "link/socket_link.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/un.h>
#include <unistd.h>

#define CLAIM "\0dccpd --host"

struct host {
	struct socket_link sockets;
	int claim;
};

/* ---- Being alone ---- */

/* A table that cannot be read has no rows. /proc/net itself may be hidden by a sandbox. */
static unsigned count_rows(const char *path, bool (*matches)(const char *row))
{
	FILE *table = fopen(path, "re");
	unsigned count = 0;
	char row[512];

	if (!table)
		return 0;
	while (fgets(row, sizeof(row), table))
		count += matches(row);
	(void)fclose(table);
	return count;
}

static bool names_dccp(const char *row)
{
	return strncmp(row, "DCCP", strlen("DCCP")) == 0;
}

/* "N: ADDRESS:PORT ...", where a raw socket's port is its protocol. */
static bool is_raw_dccp(const char *row)
{
	const char *slot_end = strchr(row, ':');
	const char *port = slot_end ? strchr(slot_end + 1, ':') : NULL;

	return port && strtoul(port + 1, NULL, 16) == DCCP_PROTOCOL;
}

/* Opening a DCCP socket to find out would load the module. */
static bool kernel_has_dccp(void)
{
	return count_rows("/proc/self/net/protocols", names_dccp) > 0;
}

/*
 * An abstract socket's name belongs to one network namespace, as the addresses do, and ends with
 * its process. Any user can take it, so it counts only if another raw socket bears it out.
 */
static bool has_rival(struct host *host)
{
	const struct sockaddr_un name = { .sun_family = AF_UNIX, .sun_path = CLAIM };
	socklen_t size = offsetof(struct sockaddr_un, sun_path) + sizeof(CLAIM) - 1;

	host->claim = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	return host->claim >= 0 && bind(host->claim, (const struct sockaddr *)&name, size) < 0 &&
	       count_rows("/proc/self/net/raw", is_raw_dccp) > 1;
}

/* ---- The link ---- */

static void host_output(struct link *link, const struct outgoing *packet)
{
	struct socket_link *sockets = (struct socket_link *)link;

	ip_socket_queue(ip_is_v4(&packet->tuple->local) ? sockets->v4 : sockets->v6, packet);
}

static void host_close(struct link *link)
{
	struct host *host = (struct host *)link;

	socket_link_clear(&host->sockets);
	if (host->claim >= 0)
		close(host->claim);
	free(host);
}

static const struct link_kind host_kind = {
	.name = "host",
	.has_address = socket_link_has_address,
	.route = socket_link_route,
	.output = host_output,
	.flush = socket_link_flush,
	.refresh = socket_link_refresh,
	.close = host_close,
};

static bool open_sockets(struct socket_link *sockets)
{
	struct address_set *addresses = &sockets->link.addresses;

	*addresses = (struct address_set){ { ip_from_v4(&(in_addr_t){ INADDR_ANY }) }, 2 };
	sockets->v4 = ip_socket_open_raw(sockets, &addresses->items[0]);
	if (!sockets->v4)
		return false;
	sockets->v6 = ip_socket_open_raw(sockets, &addresses->items[1]);
	if (!sockets->v6)
		addresses->count = 1;
	return sockets->v6 || errno == EAFNOSUPPORT;
}

static bool start(struct host *host, struct event_base *base)
{
	if (kernel_has_dccp())
		log_error("cannot use this host's addresses: the kernel's own DCCP is loaded, and "
			  "would reset our connections; run 'modprobe -r dccp_ipv6 dccp_ipv4', or "
			  "use --address or --udp");
	else if (!socket_link_init(&host->sockets, base) || !open_sockets(&host->sockets))
		log_error("cannot open a raw socket for --host: %s%s", strerror(errno),
			  errno == EPERM || errno == EACCES
				  ? "; run dccpd as root or with CAP_NET_RAW, or use --udp"
				  : "");
	else if (has_rival(host))
		log_error("another dccpd holds this host's addresses; stop it, or use --address or "
			  "--udp");
	else
		return true;
	return false;
}

struct link *host_open(struct event_base *base, const struct host_settings *settings)
{
	struct host *host = calloc(1, sizeof(*host));

	if (!host) {
		log_error("cannot open the host link: out of memory");
		return NULL;
	}
	host->sockets.link =
		(struct link){ .kind = &host_kind, .name = "host", .mtu = settings->mtu };
	host->claim = -1;
	if (start(host, base))
		return &host->sockets.link;
	host_close(&host->sockets.link);
	return NULL;
}
