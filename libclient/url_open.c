/* From a URL to a socket. A listener takes every address of the host, and a caller races them. */
#include "libclient/socket.h"

#include "common/address.h"
#include "common/clock.h"
#include "libclient/error.h"

#include <netdb.h>
#include <poll.h>
#include <stdio.h>

#define MAX_ADDRESSES 32
#define ATTEMPT_DELAY (250 * MILLISECOND) /* RFC 8305 5 */

struct addresses {
	struct ip_address list[MAX_ADDRESSES];
	size_t count;
};

/* The failure to report if no address works. */
struct failure {
	int error;
	char reason[ERROR_TEXT_SIZE];
};

/* ---- Addresses ---- */

static bool holds(const struct addresses *addresses, const struct ip_address *address)
{
	for (size_t i = 0; i < addresses->count; i++)
		if (ip_equal(&addresses->list[i], address))
			return true;
	return false;
}

/* Adds the first address of that family that is still missing. */
static void add_next(struct addresses *addresses, const struct addrinfo *found, int family)
{
	for (; found && addresses->count < MAX_ADDRESSES; found = found->ai_next) {
		struct ip_address ip;
		uint16_t port;

		if (found->ai_family == family &&
		    address_from_sockaddr(found->ai_addr, found->ai_addrlen, &ip, &port) == 0 &&
		    !holds(addresses, &ip)) {
			addresses->list[addresses->count++] = ip;
			return;
		}
	}
}

/* In the resolver's order, except that the families take turns (RFC 8305 4). */
static int resolve(const char *host, struct addresses *addresses)
{
	/* The type only keeps each address from being listed once for every type. */
	const struct addrinfo hints = { .ai_socktype = SOCK_DGRAM };
	struct addrinfo *found;
	int error = getaddrinfo(host, NULL, &hints, &found);
	size_t before;

	if (error)
		return fail(EHOSTUNREACH, "cannot find the host '%s': %s", host,
			    error == EAI_SYSTEM ? error_name(errno) : gai_strerror(error));
	addresses->count = 0;
	do {
		before = addresses->count;
		add_next(addresses, found, found->ai_family);
		add_next(addresses, found, found->ai_family == AF_INET ? AF_INET6 : AF_INET);
	} while (addresses->count > before);
	freeaddrinfo(found);
	return addresses->count > 0 ? 0
				    : fail(EHOSTUNREACH, "the host '%s' has no IP address", host);
}

/* The daemon lacks that family or address, which says little if another was really tried. */
static bool is_not_the_daemons(int error)
{
	return error == ENETUNREACH || error == EADDRNOTAVAIL;
}

static void note_failure(struct failure *failure)
{
	if (failure->error != 0 && is_not_the_daemons(errno))
		return;
	failure->error = errno;
	(void)snprintf(failure->reason, sizeof(failure->reason), "%s", dccp_last_error());
}

static struct dccp_socket *report_failure(const struct failure *failure)
{
	error_format(failure->error, "%s", failure->reason);
	return NULL;
}

/* ---- Listening ---- */

static struct dccp_socket *listen_at(const struct dccp_url *url, const struct ip_address *ip,
				     uint16_t port)
{
	struct dccp_socket *socket = dccp_open(0);
	struct sockaddr_storage address;

	address_to_sockaddr(ip, port, &address);
	if (socket && dccp_url_apply(url, socket) == 0 &&
	    dccp_bind(socket, (struct sockaddr *)&address, sizeof(address)) == 0 &&
	    dccp_listen(socket, 0) == 0)
		return socket;
	dccp_close(socket);
	return NULL;
}

/* A port that is taken at one address fails them all, or some callers would meet a stranger. */
static struct dccp_socket *listen_at_all(const struct dccp_url *url,
					 const struct addresses *addresses)
{
	struct dccp_socket *first = NULL;
	struct failure failure = { 0 };

	for (size_t i = 0; i < addresses->count; i++) {
		struct dccp_socket *listener =
			listen_at(url, &addresses->list[i],
				  first ? first->name.local.port : dccp_url_port(url));

		if (!listener && is_not_the_daemons(errno)) {
			note_failure(&failure);
		} else if (!listener || (first && socket_add_listener(first, listener) < 0)) {
			dccp_close(first);
			return NULL;
		} else if (!first) {
			first = listener;
		}
	}
	return first ? first : report_failure(&failure);
}

/* ---- Connecting (RFC 8305 5) ---- */

struct race {
	struct dccp_socket *attempts[MAX_ADDRESSES]; /* those still running, oldest first */
	size_t running;
	nanos next_start;
	struct failure failure;
};

static void start_attempt(struct race *race, const struct dccp_url *url,
			  const struct ip_address *ip)
{
	struct dccp_socket *socket = dccp_open(DCCP_NONBLOCK);
	struct sockaddr_storage address;

	address_to_sockaddr(ip, dccp_url_port(url), &address);
	if (!socket || dccp_url_apply(url, socket) < 0 ||
	    (dccp_connect(socket, (struct sockaddr *)&address, sizeof(address)) < 0 &&
	     errno != EINPROGRESS) ||
	    socket_await_reply(socket) < 0) {
		note_failure(&race->failure);
		dccp_close(socket);
		return;
	}
	race->attempts[race->running++] = socket;
	race->next_start = clock_now() + ATTEMPT_DELAY;
}

static void await_attempts(struct race *race, nanos deadline)
{
	struct pollfd watches[MAX_ADDRESSES];

	for (size_t i = 0; i < race->running; i++)
		watches[i] = (struct pollfd){ .fd = race->attempts[i]->fd, .events = POLLOUT };
	if (ipc_wait_any(watches, race->running, deadline) < 0 && errno != EAGAIN)
		note_failure(&race->failure);
}

/* Takes the attempts that have ended out of the race, and returns the first that is open. */
static struct dccp_socket *find_winner(struct race *race)
{
	struct dccp_socket *winner = NULL;
	size_t kept = 0;

	for (size_t i = 0; i < race->running; i++) {
		struct dccp_socket *socket = race->attempts[i];

		if (!winner && dccp_connect_result(socket) == 0) {
			winner = socket;
		} else if (winner || errno == EINPROGRESS) {
			race->attempts[kept++] = socket;
		} else {
			note_failure(&race->failure);
			dccp_close(socket);
			race->next_start = 0;
		}
	}
	race->running = kept;
	return winner;
}

/* Another address will fare no better. EACCES may be one path's firewall, and so is not here. */
static bool is_final(int error)
{
	return error == ENETDOWN || error == EINTR;
}

static struct dccp_socket *connect_to_any(const struct dccp_url *url,
					  const struct addresses *addresses)
{
	struct dccp_socket *winner = NULL;
	struct race race = { 0 };
	size_t started = 0;

	while (!winner && !is_final(race.failure.error) &&
	       (started < addresses->count || race.running > 0)) {
		bool has_more = started < addresses->count;

		if (has_more && clock_now() >= race.next_start) {
			start_attempt(&race, url, &addresses->list[started++]);
			continue;
		}
		await_attempts(&race, has_more ? race.next_start : NEVER);
		if (!is_final(race.failure.error))
			winner = find_winner(&race);
	}
	for (size_t i = 0; i < race.running; i++)
		dccp_close(race.attempts[i]);
	return winner ? winner : report_failure(&race.failure);
}

/* ---- Either ---- */

typedef struct dccp_socket *open_fn(const struct dccp_url *url, const struct addresses *addresses);

static struct dccp_socket *open_url(const struct dccp_url *url, const char *host, int flags,
				    open_fn *open_addresses)
{
	struct addresses addresses;
	struct dccp_socket *socket;

	if (socket_check_flags(flags) < 0 || dccp_url_check(url) < 0 ||
	    resolve(host, &addresses) < 0)
		return NULL;
	socket = open_addresses(url, &addresses);
	if (socket)
		socket_set_flags(socket, flags);
	return socket;
}

struct dccp_socket *dccp_connect_url(const struct dccp_url *url, int flags)
{
	if (*dccp_url_host(url))
		return open_url(url, dccp_url_host(url), flags, connect_to_any);
	error_set(EINVAL, "the URL has no host to connect to; write dccp://HOST:PORT");
	return NULL;
}

struct dccp_socket *dccp_listen_url(const struct dccp_url *url, int flags)
{
	if (strcmp(dccp_url_scheme(url), "dccp+direct") == 0) {
		error_set(EINVAL, "only dccp-proxy listens without dccpd; write dccp+udp://, and "
				  "give dccpd the UDP port with --udp");
		return NULL;
	}
	return open_url(url, *dccp_url_host(url) ? dccp_url_host(url) : "::", flags, listen_at_all);
}
