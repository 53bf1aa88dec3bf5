/*
 * Sockets that come from another program, across exec() or by SCM_RIGHTS.
 *
 * Only the descriptor makes that journey. So once a socket connects or listens, its Unix socket is
 * bound to an abstract name that spells out what the next holder needs. The daemon could not be
 * asked instead: the connection may be over by then, or the holder another user.
 */
#include "libclient/preload/emulated.h"

#include <dirent.h>
#include <stdlib.h>
#include <string.h>

#define PREFIX "\0dccp-run/"
#define PREFIX_LENGTH (sizeof(PREFIX) - 1)
#define DESCRIPTORS_WITHOUT_PROC 1024

enum role {
	ROLE_CLIENT,
	ROLE_SERVER,
	ROLE_LISTENER,
};

struct label {
	struct wire_socket name;
	uint32_t service;
	uint16_t max_packet_size;
	uint8_t family;
	uint8_t role;
};

/* Six bits to a character, so that /proc/net/unix stays text. */
#define LABEL_BITS (8 * sizeof(struct label))
#define LABEL_CHARACTERS (LABEL_BITS / 6)
#define NAME_LENGTH (offsetof(struct sockaddr_un, sun_path) + PREFIX_LENGTH + LABEL_CHARACTERS)
_Static_assert(LABEL_BITS % 6 == 0 && NAME_LENGTH <= sizeof(struct sockaddr_un), "it must fit");

static void spell(const uint8_t *label, char *text)
{
	memset(text, '0', LABEL_CHARACTERS);
	for (size_t bit = 0; bit < LABEL_BITS; bit++)
		text[bit / 6] =
			(char)(text[bit / 6] + ((label[bit / 8] >> bit % 8 & 1) << bit % 6));
}

static void unspell(const char *text, uint8_t *label)
{
	for (size_t bit = 0; bit < LABEL_BITS; bit++)
		label[bit / 8] |= ((uint8_t)(text[bit / 6] - '0') >> bit % 6 & 1) << bit % 8;
}

void inherit_prepare(int fd, const struct emulated *sock)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX, .sun_path = PREFIX };
	struct label label = {
		.name = sock->name,
		.service = sock->choices.services[0],
		.max_packet_size = (uint16_t)sock->max_packet_size,
		.family = (uint8_t)sock->choices.family,
		.role = sock->phase == PHASE_LISTENING ? ROLE_LISTENER
			: sock->accepted	       ? ROLE_SERVER
						       : ROLE_CLIENT,
	};

	spell((const uint8_t *)&label, address.sun_path + PREFIX_LENGTH);
	/* Without a name it still serves this program and its forks. */
	(void)REAL(bind)(fd, (struct sockaddr *)&address, NAME_LENGTH);
}

static void recognize(int fd)
{
	struct sockaddr_un address = { 0 };
	socklen_t length = sizeof(address);
	struct label label = { 0 };
	struct emulated *sock;

	if (REAL(getsockname)(fd, (struct sockaddr *)&address, &length) < 0 ||
	    length != NAME_LENGTH || address.sun_family != AF_UNIX ||
	    memcmp(address.sun_path, PREFIX, PREFIX_LENGTH) != 0 || table_share_with_twin(fd))
		return;
	sock = table_create(fd);
	if (!sock)
		return;
	unspell(address.sun_path + PREFIX_LENGTH, (uint8_t *)&label);
	sock->choices = (struct choices){ .family = label.family,
					  .services = { label.service },
					  .service_count = 1 };
	sock->name = label.name;
	sock->max_packet_size = label.max_packet_size;
	sock->accepted = label.role == ROLE_SERVER;
	(void)ipc_locate(&sock->daemon); /* datagrams flow without it */
	sock->phase = label.role == ROLE_LISTENER ? PHASE_LISTENING
		      : looks_connecting(fd)	  ? PHASE_CONNECTING
						  : PHASE_CONNECTED;
}

void inherit_passed(struct msghdr *message)
{
	int error = errno;

	for (struct cmsghdr *part = CMSG_FIRSTHDR(message); part;
	     part = CMSG_NXTHDR(message, part)) {
		if (part->cmsg_level != SOL_SOCKET || part->cmsg_type != SCM_RIGHTS)
			continue;
		for (size_t at = 0; CMSG_LEN(at + sizeof(int)) <= part->cmsg_len;
		     at += sizeof(int)) {
			int fd;

			memcpy(&fd, CMSG_DATA(part) + at, sizeof(fd));
			recognize(fd);
		}
	}
	errno = error;
}

__attribute__((constructor)) static void inherit_across_exec(void)
{
	int error = errno;
	DIR *descriptors = opendir("/proc/self/fd");

	if (descriptors) {
		for (const struct dirent *entry; (entry = readdir(descriptors));)
			if (entry->d_name[0] != '.')
				recognize((int)strtol(entry->d_name, NULL, 10));
		(void)closedir(descriptors);
	} else {
		for (int fd = 0; fd < DESCRIPTORS_WITHOUT_PROC; fd++)
			recognize(fd);
	}
	errno = error;
}
