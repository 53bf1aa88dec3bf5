#include "proxy/ends/own_output.h"

#include "common/address.h"

#include <errno.h>
#include <stdio.h>
#include <sys/un.h>
#include <unistd.h>

/* A port may pass from a relay to another program. */
#define VERDICT_LIFE SECOND

static socklen_t name_for(const struct ip_address *address, uint16_t port, struct sockaddr_un *name)
{
	char text[ENDPOINT_TEXT_SIZE];

	*name = (struct sockaddr_un){ .sun_family = AF_UNIX };
	(void)snprintf(name->sun_path + 1, sizeof(name->sun_path) - 1, "dccp-proxy/output/%s",
		       endpoint_format(address, port, text));
	return (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + strlen(name->sun_path + 1));
}

int own_output_declare(const struct ip_address *address, uint16_t port)
{
	struct sockaddr_un name;
	socklen_t length = name_for(address, port, &name);
	int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0), error;

	/* Only the name matters, so nobody may queue anything here. */
	if (fd < 0 ||
	    (bind(fd, (const struct sockaddr *)&name, length) == 0 && shutdown(fd, SHUT_RD) == 0))
		return fd;
	error = errno;
	(void)close(fd);
	errno = error;
	return -1;
}

static bool is_declared(const struct udp_peer *sender)
{
	struct sockaddr_un name;
	socklen_t length = name_for(&sender->remote, sender->port, &name);
	int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	bool exists;

	if (fd < 0)
		return false;
	exists = connect(fd, (const struct sockaddr *)&name, length) == 0;
	(void)close(fd);
	return exists;
}

/* Any user can take a name, but must not silence another host by it. */
static bool is_local(const struct udp_peer *sender)
{
	struct sockaddr_storage address;
	socklen_t length = address_to_sockaddr(&sender->remote, 0, &address);
	int fd = socket(address.ss_family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	bool is_bound;

	if (fd < 0)
		return false;
	if (address.ss_family == AF_INET6)
		((struct sockaddr_in6 *)&address)->sin6_scope_id = sender->scope;
	is_bound = bind(fd, (const struct sockaddr *)&address, length) == 0;
	(void)close(fd);
	return is_bound;
}

bool own_output_sent(struct own_output_cache *cache, const struct udp_datagram *datagram)
{
	const struct udp_peer *sender = &datagram->peer;
	struct own_output_verdict *verdict;
	size_t hash;

	if (!datagram->is_to_many)
		return false;
	hash = sender->port + sender->remote.bytes[sizeof(sender->remote.bytes) - 1];
	verdict = &cache->verdicts[hash % OWN_OUTPUT_SENDERS];
	if (datagram->arrival >= verdict->expiry ||
	    memcmp(&verdict->sender, sender, sizeof(*sender)) != 0)
		*verdict = (struct own_output_verdict){
			.sender = *sender,
			.expiry = datagram->arrival + VERDICT_LIFE,
			.is_own = is_declared(sender) && is_local(sender),
		};
	return verdict->is_own;
}
