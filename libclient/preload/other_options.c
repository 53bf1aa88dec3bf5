/*
 * Socket options of the levels other than SOL_DCCP.
 *
 * A few are answered here or mean something to the daemon, and the timeouts belong to the Unix
 * socket. The rest have no effect, but programs set them and give up on an error. A UDP socket made
 * for the moment judges each value and says how it reads back, and we remember that.
 */
#include "libclient/preload/emulated.h"

#include "common/macros.h"

#include <netinet/in.h>
#include <string.h>

#define ECN_BITS 2

int give_value(const void *ours, size_t size, void *value, socklen_t *length)
{
	*length = (socklen_t)min_u64(*length, size);
	if (*length > 0)
		memcpy(value, ours, *length);
	return 0;
}

static bool is_native(int level, int name)
{
	return level == SOL_SOCKET &&
	       (name == SO_RCVTIMEO_OLD || name == SO_RCVTIMEO_NEW || name == SO_SNDTIMEO_OLD ||
		name == SO_SNDTIMEO_NEW || name == SO_COOKIE);
}

static int open_stand_in(const struct emulated *sock, int level)
{
	if (level != SOL_SOCKET && level != IPPROTO_IP && level != IPPROTO_IPV6)
		return failure(ENOPROTOOPT);
	return REAL(socket)(sock->choices.family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
}

/* Its entry, else a free one, which has no length; NULL if there is neither. */
static struct remembered_option *recall(struct emulated *sock, int level, int name)
{
	for (size_t i = 0; i < REMEMBERED_OPTIONS; i++) {
		struct remembered_option *option = &sock->choices.remembered[i];

		if (option->length == 0 || (option->level == level && option->name == name))
			return option;
	}
	return NULL;
}

static bool describe(int fd, struct emulated *sock, int name, int *number)
{
	if (name == SO_TYPE)
		*number = SOCK_DCCP;
	else if (name == SO_PROTOCOL)
		*number = IPPROTO_DCCP;
	else if (name == SO_DOMAIN)
		*number = sock->choices.family;
	else if (name == SO_ACCEPTCONN)
		*number = sock->phase == PHASE_LISTENING;
	else if (name == SO_ERROR)
		*number = find_error(fd, sock);
	else
		return false;
	return true;
}

int emulated_getsockopt(int fd, struct emulated *sock, int level, int name, void *value,
			socklen_t *length)
{
	const struct remembered_option *option = recall(sock, level, name);
	int number, stand_in, result;

	if (!length || (!value && *length > 0))
		return failure(EFAULT);
	if (level == SOL_DCCP)
		return get_dccp_option(fd, sock, name, value, length);
	if (is_native(level, name))
		return REAL(getsockopt)(fd, level, name, value, length);
	if (level == SOL_SOCKET && describe(fd, sock, name, &number))
		return give_value(&number, sizeof(number), value, length);
	if (option && option->length > 0)
		return give_value(option->value, option->length, value, length);
	stand_in = open_stand_in(sock, level);
	if (stand_in < 0)
		return -1;
	result = REAL(getsockopt)(stand_in, level, name, value, length);
	discard_descriptor(stand_in);
	return result;
}

static int take_effect(struct emulated *sock, const struct remembered_option *option)
{
	int number;

	memcpy(&number, option->value, sizeof(number));
	if ((option->level == IPPROTO_IP && option->name == IP_TOS) ||
	    (option->level == IPPROTO_IPV6 && option->name == IPV6_TCLASS))
		return request_option(sock, DCCP_OPT_DSCP, (uint8_t)number >> ECN_BITS);
	if (option->level == IPPROTO_IPV6 && option->name == IPV6_V6ONLY) {
		if (sock->choices.is_bound || !is_unconnected(sock))
			return failure(EINVAL);
		sock->choices.ipv6_only = number;
	}
	return 0;
}

int emulated_setsockopt(int fd, struct emulated *sock, int level, int name, const void *value,
			socklen_t length)
{
	struct remembered_option option = { level, name, sizeof(option.value), { 0 } }, *entry;
	int stand_in, result;
	bool readable;

	if (!value && length > 0)
		return failure(EFAULT);
	if (level == SOL_DCCP)
		return set_dccp_option(sock, name, value, length);
	if (is_native(level, name))
		return REAL(setsockopt)(fd, level, name, value, length);
	/* A filter would never run, and is read back by a length that does not count bytes. */
	if (level == SOL_SOCKET && (name == SO_ATTACH_FILTER || name == SO_ATTACH_BPF))
		return failure(ENOPROTOOPT);
	stand_in = open_stand_in(sock, level);
	if (stand_in < 0)
		return -1;
	result = REAL(setsockopt)(stand_in, level, name, value, length);
	readable = result == 0 &&
		   REAL(getsockopt)(stand_in, level, name, option.value, &option.length) == 0 &&
		   option.length > 0 && option.length <= sizeof(option.value);
	discard_descriptor(stand_in);
	if (!readable)
		return result;
	entry = recall(sock, level, name);
	if (!entry)
		return failure(ENOBUFS);
	if (take_effect(sock, &option) < 0)
		return -1;
	*entry = option;
	return 0;
}
