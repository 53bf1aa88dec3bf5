/* New sockets, and new Unix sockets behind old descriptors. */
#include "libclient/preload/emulated.h"

#include "common/macros.h"
#include "libclient/preload/environment.h"

int emulated_socket(int family, int flags)
{
	/* Linux's interface has no events, and discards data on a Request or a Response. */
	struct choices choices = {
		.family = family,
		.service_count = 1,
		.options_set = OPTION_BIT(DCCP_OPT_SERVICE) | OPTION_BIT(DCCP_OPT_EVENTS) |
			       OPTION_BIT(DCCP_OPT_HANDSHAKE_DATA),
	};
	struct emulated *sock;
	int fd;

	if (flags & ~(SOCK_NONBLOCK | SOCK_CLOEXEC))
		return failure(EINVAL);
	if (environment_options(&choices.options, &choices.options_set) < 0)
		return environment_explain();
	choices.options.events = 0;
	choices.services[0] = (uint32_t)choices.options.service;
	if (family == AF_INET)
		choices.local.address[10] = choices.local.address[11] = 0xff; /* ::ffff:0.0.0.0 */

	fd = REAL(socket)(AF_UNIX, SOCK_SEQPACKET | flags, 0);
	if (fd < 0)
		return -1;
	sock = wire_size_buffer(fd) ? table_create(fd) : NULL;
	if (!sock) {
		discard_descriptor(fd);
		return -1;
	}
	sock->choices = choices;
	sock->max_packet_size = UNCONNECTED_MPS;
	return fd;
}

int copy_timeouts(int from, int to)
{
	static const int names[] = { SO_RCVTIMEO, SO_SNDTIMEO };

	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		struct timeval limit;
		socklen_t length = sizeof(limit);

		if (REAL(getsockopt)(from, SOL_SOCKET, names[i], &limit, &length) < 0 ||
		    REAL(setsockopt)(to, SOL_SOCKET, names[i], &limit, length) < 0)
			return -1;
	}
	return 0;
}

static int replace(int fd, int fresh)
{
	int status = REAL(fcntl)(fd, F_GETFL), flags = REAL(fcntl)(fd, F_GETFD);

	if (status < 0 || flags < 0 || REAL(fcntl)(fresh, F_SETFL, status) < 0 ||
	    copy_timeouts(fd, fresh) < 0)
		return -1;
	return REAL(dup3)(fresh, fd, flags & FD_CLOEXEC ? O_CLOEXEC : 0);
}

int renew_descriptor(int fd, struct emulated *sock)
{
	struct choices choices = sock->choices;
	int fresh = ipc_open(), result;

	if (fresh < 0)
		return -1;
	result = replace(fd, fresh);
	discard_descriptor(fresh);
	if (result < 0 || !table_create(fd))
		return -1;
	sock->choices = choices;
	sock->max_packet_size = UNCONNECTED_MPS;
	return 0;
}
