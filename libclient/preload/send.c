/* Sending: a record's header and the program's buffers go to the kernel in one call. */
#include "libclient/preload/emulated.h"

#include "common/clock.h"
#include "common/macros.h"

#include <alloca.h>
#include <limits.h>
#include <linux/dccp.h>
#include <string.h>

/* The daemon is quiet, so a sender asks this often whether the maximum packet size has fallen. */
#define SIZE_CHECK_INTERVAL SECOND
#define ALWAYS_FITS 256

/* Before a send fails for what the daemon may know better. If that fails, what is known stands. */
static void refresh(int fd, struct emulated *sock, int flags)
{
	if (flags & MSG_DONTWAIT || REAL(fcntl)(fd, F_GETFL) & O_NONBLOCK)
		request_news(sock);
	else
		(void)request_info(sock, NULL);
}

static bool fits(int fd, struct emulated *sock, size_t length, int flags)
{
	if (length > sock->max_packet_size)
		refresh(fd, sock, flags);
	else if (length > ALWAYS_FITS && clock_now() - sock->size_checked > SIZE_CHECK_INTERVAL)
		request_news(sock);
	return length <= sock->max_packet_size;
}

static int read_priority(const struct emulated *sock, struct msghdr *message, uint32_t *priority)
{
	for (struct cmsghdr *part = CMSG_FIRSTHDR(message); part;
	     part = CMSG_NXTHDR(message, part)) {
		if (part->cmsg_level != SOL_DCCP)
			continue;
		if (part->cmsg_type != DCCP_SCM_PRIORITY ||
		    part->cmsg_len != CMSG_LEN(sizeof(*priority)) ||
		    part->cmsg_len > message->msg_controllen ||
		    sock->choices.options.queue_policy != DCCP_QUEUE_PRIORITY)
			return failure(EINVAL);
		memcpy(priority, CMSG_DATA(part), sizeof(*priority));
	}
	return 0;
}

/* As on Linux, it raises no SIGPIPE. */
static int fail_closed(int fd, struct emulated *sock, int flags)
{
	int error;

	/* The reason may lie behind datagrams that the program has yet to read. */
	if (sock->phase == PHASE_CONNECTED && !sock->ended && !sock->send_shut)
		refresh(fd, sock, flags);
	error = find_error(fd, sock);
	return failure(error ? error : EPIPE);
}

static ssize_t write_record(int fd, struct emulated *sock, const struct msghdr *message,
			    size_t length, int flags)
{
	struct {
		struct wire_header header;
		struct wire_send fields;
	} record = { .header = { WIRE_SEND, sizeof(struct wire_send), (uint32_t)length } };
	size_t count = message->msg_iovlen;
	struct iovec *pieces = alloca((1 + count) * sizeof(*pieces));
	struct msghdr ours = { .msg_iov = pieces, .msg_iovlen = 1 + count };

	if (read_priority(sock, (struct msghdr *)message, &record.fields.priority) < 0)
		return -1;
	pieces[0] = (struct iovec){ &record, sizeof(record) };
	if (count > 0)
		memcpy(pieces + 1, message->msg_iov, count * sizeof(*pieces));
	if (REAL(sendmsg)(fd, &ours, MSG_NOSIGNAL | (flags & MSG_DONTWAIT)) >= 0)
		return (ssize_t)length;
	return errno == EPIPE || errno == ECONNRESET ? fail_closed(fd, sock, flags) : -1;
}

ssize_t emulated_sendmsg(int fd, struct emulated *sock, const struct msghdr *message, int flags)
{
	size_t length = 0;

	if (!message || (!message->msg_iov && message->msg_iovlen > 0))
		return failure(EFAULT);
	if (message->msg_iovlen >= IOV_MAX)
		return failure(EMSGSIZE);
	for (size_t i = 0; i < message->msg_iovlen; i++)
		length += min_u64(message->msg_iov[i].iov_len, UINT16_MAX + 1);
	if (await_handshake(fd, sock, flags) < 0)
		return -1;
	if (sock->phase != PHASE_CONNECTED || sock->send_shut)
		return fail_closed(fd, sock, flags);
	if (!fits(fd, sock, length, flags))
		return failure(EMSGSIZE);
	return write_record(fd, sock, message, length, flags);
}

int emulated_sendmmsg(int fd, struct emulated *sock, struct mmsghdr *messages, unsigned count,
		      int flags)
{
	unsigned sent = 0;

	while (sent < min_u64(count, IOV_MAX)) {
		ssize_t length = emulated_sendmsg(fd, sock, &messages[sent].msg_hdr, flags);

		if (length < 0)
			return sent > 0 ? (int)sent : -1;
		messages[sent++].msg_len = (unsigned)length;
	}
	return (int)sent;
}
