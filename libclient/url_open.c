/* From a URL to a socket, trying each of the host's addresses in turn. */
#include "libclient/error.h"
#include "libclient/socket.h"

#include <netdb.h>
#include <stdio.h>

typedef int attempt_fn(struct dccp_socket *socket, const struct addrinfo *address);

static int try_connect(struct dccp_socket *socket, const struct addrinfo *address)
{
	return dccp_connect(socket, address->ai_addr, address->ai_addrlen);
}

static int try_listen(struct dccp_socket *socket, const struct addrinfo *address)
{
	if (dccp_bind(socket, address->ai_addr, address->ai_addrlen) < 0)
		return -1;
	return dccp_listen(socket, 0);
}

static struct addrinfo *resolve(const char *host, uint16_t port)
{
	/* The type only keeps each address from being listed once for every type. */
	const struct addrinfo hints = { .ai_socktype = SOCK_DGRAM, .ai_flags = AI_NUMERICSERV };
	struct addrinfo *addresses = NULL;
	char service[sizeof("65535")];
	int error;

	(void)snprintf(service, sizeof(service), "%u", port);
	error = getaddrinfo(host, service, &hints, &addresses);
	if (error)
		error_format(EHOSTUNREACH, "cannot find the host '%s': %s", host,
			     error == EAI_SYSTEM ? error_name(errno) : gai_strerror(error));
	return error ? NULL : addresses;
}

/* Another address will fare no better. EACCES may be one path's firewall, and so is not here. */
static bool is_final(int error)
{
	return error == ENETDOWN || error == EINTR;
}

/* The daemon lacks that family or address, which says little if another was really tried. */
static bool is_dull(int error)
{
	return error == ENETUNREACH || error == EADDRNOTAVAIL;
}

static struct dccp_socket *open_first(const struct dccp_url *url, const struct addrinfo *address,
				      attempt_fn *attempt)
{
	char reason[ERROR_TEXT_SIZE] = "";
	int error = 0;

	for (; address && !is_final(error); address = address->ai_next) {
		struct dccp_socket *socket = dccp_open(0);

		if (socket && dccp_url_apply(url, socket) == 0 && attempt(socket, address) == 0)
			return socket;
		dccp_close(socket);
		if (error == 0 || !is_dull(errno)) {
			error = errno;
			(void)snprintf(reason, sizeof(reason), "%s", dccp_last_error());
		}
	}
	error_format(error, "%s", reason);
	return NULL;
}

static struct dccp_socket *open_url(const struct dccp_url *url, const char *host, int flags,
				    attempt_fn *attempt)
{
	struct addrinfo *addresses;
	struct dccp_socket *socket;
	int error;

	if (socket_check_flags(flags) < 0 || dccp_url_check(url) < 0)
		return NULL;
	addresses = resolve(host, dccp_url_port(url));
	if (!addresses)
		return NULL;
	socket = open_first(url, addresses, attempt);
	error = errno;
	freeaddrinfo(addresses);
	errno = error;
	if (socket)
		socket_set_flags(socket, flags);
	return socket;
}

struct dccp_socket *dccp_connect_url(const struct dccp_url *url, int flags)
{
	if (*dccp_url_host(url))
		return open_url(url, dccp_url_host(url), flags, try_connect);
	error_set(EINVAL, "the URL has no host to connect to; write dccp://HOST:PORT");
	return NULL;
}

struct dccp_socket *dccp_listen_url(const struct dccp_url *url, int flags)
{
	return open_url(url, *dccp_url_host(url) ? dccp_url_host(url) : "::", flags, try_listen);
}
