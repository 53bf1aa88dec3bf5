/* bind(), and a socket's two addresses in the family that the program asked for. */
#include "libclient/preload/emulated.h"

#include "common/address.h"
#include "common/macros.h"

#include <string.h>

int take_endpoint(const struct emulated *sock, const struct sockaddr *address, socklen_t length,
		  struct wire_endpoint *endpoint)
{
	int family = sock->choices.family, error;
	struct ip_address ip;

	if (length < (family == AF_INET ? sizeof(struct sockaddr_in) : sizeof(struct sockaddr_in6)))
		return failure(EINVAL);
	if (!address)
		return failure(EFAULT);
	if (address->sa_family != family)
		return failure(EAFNOSUPPORT);
	*endpoint = (struct wire_endpoint){ 0 };
	error = address_from_sockaddr(address, length, &ip, &endpoint->port);
	if (error)
		return failure(error);
	memcpy(endpoint->address, ip.bytes, sizeof(ip.bytes));
	return 0;
}

int give_endpoint(const struct emulated *sock, const struct wire_endpoint *endpoint,
		  struct sockaddr *address, socklen_t *length)
{
	struct sockaddr_in v4 = { .sin_family = AF_INET, .sin_port = htons(endpoint->port) };
	struct sockaddr_in6 v6 = { .sin6_family = AF_INET6, .sin6_port = v4.sin_port };
	bool is_v4 = sock->choices.family == AF_INET;
	socklen_t size = is_v4 ? sizeof(v4) : sizeof(v6);

	if (!length || (!address && *length > 0))
		return failure(EFAULT);
	memcpy(&v4.sin_addr, endpoint->address + IPV4_OFFSET, sizeof(v4.sin_addr));
	memcpy(&v6.sin6_addr, endpoint->address, sizeof(v6.sin6_addr));
	if (*length > 0)
		memcpy(address, is_v4 ? (void *)&v4 : (void *)&v6, min_u64(*length, size));
	*length = size;
	return 0;
}

/* The daemon holds a port only from listen() or connect() on, but can say now if it is free. */
int emulated_bind(struct emulated *sock, const struct sockaddr *address, socklen_t length)
{
	struct wire_endpoint local;

	if (take_endpoint(sock, address, length, &local) < 0)
		return -1;
	if (!is_unconnected(sock) || sock->choices.is_bound)
		return failure(EINVAL);
	if (request_trial(sock, &local) < 0)
		return -1;
	sock->choices.local = local;
	sock->choices.is_bound = true;
	return 0;
}

int emulated_getsockname(struct emulated *sock, struct sockaddr *address, socklen_t *length)
{
	return give_endpoint(sock, is_unconnected(sock) ? &sock->choices.local : &sock->name.local,
			     address, length);
}

int emulated_getpeername(int fd, struct emulated *sock, struct sockaddr *address, socklen_t *length)
{
	if (current_phase(fd, sock) != PHASE_CONNECTED || sock->ended)
		return failure(ENOTCONN);
	return give_endpoint(sock, &sock->name.remote, address, length);
}
