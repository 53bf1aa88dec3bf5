/*
 * Sockets that come from another program, across exec() or by SCM_RIGHTS.
 *
 * Only the descriptor makes that journey. So once a socket connects or listens, its Unix socket
 * gets a label with what the next holder needs. The daemon could not be asked instead: the
 * connection may be over by then, or the holder another user.
 *
 * The label is kept in the constants of a socket filter that passes everything. Only a holder of
 * the descriptor can read a filter back, whereas every user sees a socket's name in /proc/net/unix.
 */
#include "libclient/preload/emulated.h"

#include <dirent.h>
#include <linux/filter.h>
#include <stdlib.h>
#include <string.h>

#define LABEL_MAGIC UINT64_C(0x646363702d72756e) /* "dccp-run" */
#define DESCRIPTORS_WITHOUT_PROC 1024

enum role {
	ROLE_CLIENT,
	ROLE_SERVER,
	ROLE_LISTENER,
};

struct label {
	uint64_t magic;
	struct wire_socket name;
	uint32_t service;
	uint16_t max_packet_size;
	uint8_t family;
	uint8_t role;
};

#define LABEL_WORDS (sizeof(struct label) / sizeof(uint32_t))
#define FILTER_LENGTH (LABEL_WORDS + 1)

static int write_label(int fd, const struct label *label)
{
	struct sock_filter filter[FILTER_LENGTH];
	struct sock_fprog program = { FILTER_LENGTH, filter };
	uint32_t words[LABEL_WORDS];

	memcpy(words, label, sizeof(words));
	for (size_t i = 0; i < LABEL_WORDS; i++)
		filter[i] = (struct sock_filter)BPF_STMT(BPF_LD | BPF_IMM, words[i]);
	filter[LABEL_WORDS] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, UINT32_MAX);
	return REAL(setsockopt)(fd, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof(program));
}

static bool read_label(int fd, struct label *label)
{
	struct sock_filter filter[FILTER_LENGTH];
	socklen_t length = FILTER_LENGTH; /* this option counts instructions, not bytes */
	uint32_t words[LABEL_WORDS];

	if (REAL(getsockopt)(fd, SOL_SOCKET, SO_GET_FILTER, filter, &length) < 0 ||
	    length != FILTER_LENGTH)
		return false;
	for (size_t i = 0; i < LABEL_WORDS; i++)
		words[i] = filter[i].k;
	memcpy(label, words, sizeof(words));
	return label->magic == LABEL_MAGIC;
}

void inherit_prepare(int fd, const struct emulated *sock)
{
	struct label label = {
		.magic = LABEL_MAGIC,
		.name = sock->name,
		.service = sock->choices.services[0],
		.max_packet_size = (uint16_t)sock->max_packet_size,
		.family = (uint8_t)sock->choices.family,
		.role = sock->phase == PHASE_LISTENING ? ROLE_LISTENER
			: sock->accepted	       ? ROLE_SERVER
						       : ROLE_CLIENT,
	};

	/* Without a label it still serves this program and its forks. */
	(void)write_label(fd, &label);
}

static void recognize(int fd)
{
	struct label label;
	struct emulated *sock;

	if (!read_label(fd, &label) || table_share_with_twin(fd))
		return;
	sock = table_create(fd);
	if (!sock)
		return;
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
