#include "libclient/ipc.h"

#include "common/clock.h"
#include "common/macros.h"
#include "libclient/error.h"

#include <fcntl.h>
#include <grp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#define TIMEOUT_SECONDS 5

nanos ipc_deadline(void)
{
	return clock_now() + TIMEOUT_SECONDS * SECOND;
}

void ipc_close(int fd)
{
	int error = errno;

	if (fd >= 0)
		close(fd);
	errno = error;
}

int ipc_open(void)
{
	int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);

	if (fd < 0)
		return fail_system("cannot make a socket");
	if (!wire_size_buffer(fd)) {
		ipc_close(fd);
		return fail_system("cannot size a socket's buffer");
	}
	return fd;
}

/* A daemon that was killed leaves its socket, which must not hide the system's. */
static bool is_stale(const struct sockaddr_un *daemon)
{
	int probe = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	bool stale;

	if (probe < 0)
		return false;
	stale = connect(probe, (const struct sockaddr *)daemon, sizeof(*daemon)) < 0 &&
		errno == ECONNREFUSED;
	close(probe);
	return stale;
}

static bool locate_users_own(struct sockaddr_un *daemon)
{
	*daemon = (struct sockaddr_un){ .sun_family = AF_UNIX };
	return wire_user_path(daemon->sun_path, sizeof(daemon->sun_path)) &&
	       access(daemon->sun_path, F_OK) == 0 &&
	       (access(WIRE_DEFAULT_PATH, F_OK) < 0 || !is_stale(daemon));
}

int ipc_locate(struct sockaddr_un *daemon)
{
	const char *path = secure_getenv("DCCPD_SOCKET");

	if (!path || !*path) {
		if (locate_users_own(daemon))
			return 0;
		path = WIRE_DEFAULT_PATH;
	}
	if (strlen(path) >= sizeof(daemon->sun_path))
		return fail(ENAMETOOLONG, "DCCPD_SOCKET is too long: a socket's path has %zu bytes",
			    sizeof(daemon->sun_path) - 1);
	*daemon = (struct sockaddr_un){ .sun_family = AF_UNIX };
	memcpy(daemon->sun_path, path, strlen(path) + 1);
	return 0;
}

ssize_t ipc_read(int fd, void *buffer, size_t capacity, int flags)
{
	ssize_t length = recv(fd, buffer, capacity, flags | MSG_DONTWAIT);

	/* The daemon closed with input unread. That is told once, and its messages remain. */
	if (length < 0 && errno == ECONNRESET)
		length = recv(fd, buffer, capacity, flags | MSG_DONTWAIT);
	return length;
}

int ipc_wait_any(struct pollfd *watches, size_t count, nanos deadline)
{
	nanos left = deadline - min_u64(deadline, clock_now());
	struct timespec span = { (time_t)(left / SECOND), (long)(left % SECOND) };
	int ready = ppoll(watches, count, deadline == NEVER ? NULL : &span, NULL);

	if (ready < 0)
		return fail_system("the wait was cut short");
	return ready ? 0 : fail_plainly(EAGAIN, "the socket's timeout has passed");
}

int ipc_wait(int fd, short events, nanos deadline)
{
	struct pollfd watch = { .fd = fd, .events = events };

	return ipc_wait_any(&watch, 1, deadline);
}

int ipc_fail_silent(const struct sockaddr_un *daemon)
{
	return fail(ENETDOWN, "dccpd at %s gave no answer in %d s; is it stopped or overloaded?",
		    daemon->sun_path, TIMEOUT_SECONDS);
}

static const char *group_name(gid_t group, char *buffer, size_t size)
{
	struct group entry, *found;

	if (getgrgid_r(group, &entry, buffer, size, &found) == 0 && found)
		return found->gr_name;
	(void)snprintf(buffer, size, "%u", group);
	return buffer;
}

#define FORBIDDEN "no permission to use dccpd at %s; "
/* A socket that is closed to us may also be one that a stopped daemon has left behind. */
#define OR_DIRECT "; dccp-proxy can also do without dccpd, with a dccp+direct:// URL"

static int fail_forbidden(const char *path)
{
	char buffer[4096];
	struct stat status;
	const char *group;

	if (stat(path, &status) < 0)
		return fail(EACCES,
			    FORBIDDEN "a folder on the way is closed to this user" OR_DIRECT, path);
	if (!(status.st_mode & S_IWGRP))
		return fail(EACCES, FORBIDDEN "its socket_mode admits only its owner" OR_DIRECT,
			    path);
	if (status.st_gid == 0)
		return fail(EACCES,
			    FORBIDDEN
			    "as root, run `groupadd --system dccp` and restart dccpd, then "
			    "join the group: `usermod -aG dccp USER`, and log in again" OR_DIRECT,
			    path);
	group = group_name(status.st_gid, buffer, sizeof(buffer));
	return fail(EACCES,
		    FORBIDDEN "join the group %s: as root, run `usermod -aG %s USER`, then log in "
			      "again" OR_DIRECT,
		    path, group, group);
}

static int fail_unreachable(const struct sockaddr_un *daemon)
{
	const char *path = daemon->sun_path;

	if (errno == EAGAIN)
		return fail(ENETDOWN,
			    "dccpd at %s takes no more requests; is it stopped or overloaded?",
			    path);
	if (errno == EACCES || errno == EPERM)
		return fail_forbidden(path);
	return fail(ENETDOWN,
		    "dccpd is not running at %s (%s); start it, or set DCCPD_SOCKET to its "
		    "socket" OR_DIRECT,
		    path, error_name(errno));
}

static int connect_at_once(int fd, const struct sockaddr_un *daemon)
{
	int flags = fcntl(fd, F_GETFL), result;

	if (flags < 0 || fcntl(fd, F_SETFL, flags | O_NONBLOCK) < 0)
		return fail_system("cannot keep a socket from blocking");
	result = connect(fd, (const struct sockaddr *)daemon, sizeof(*daemon));
	(void)fcntl(fd, F_SETFL, flags); /* it has just worked, and so it keeps errno */
	return result < 0 ? fail_unreachable(daemon) : 0;
}

/* connect() waits only while the daemon's backlog is full, and SO_SNDTIMEO bounds that. */
static int connect_daemon(int fd, const struct sockaddr_un *daemon, nanos deadline)
{
	for (nanos now = clock_now(); now < deadline; now = clock_now()) {
		struct timeval limit = clock_timeval(deadline - now);

		if (setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof(limit)) < 0)
			return fail_system("cannot set a socket's timeout");
		if (connect(fd, (const struct sockaddr *)daemon, sizeof(*daemon)) == 0)
			return 0;
		if (errno != EINTR)
			return fail_unreachable(daemon);
	}
	return connect_at_once(fd, daemon);
}

static int check_reply(const struct sockaddr_un *daemon, const struct wire_writer *message)
{
	struct wire_reader reader = { message->bytes, message->length };
	struct wire_record record;
	struct wire_reply reply;

	if (!wire_next(&reader, &record) || record.type != WIRE_REPLY)
		return fail(EPROTO, "what answers at %s is not dccpd; check DCCPD_SOCKET",
			    daemon->sun_path);
	wire_fields(&record, &reply, sizeof(reply));
	if (reply.error != 0)
		return fail(reply.error, "%.*s", (int)record.tail_length, record.tail);
	return 0;
}

int ipc_send(int fd, const struct sockaddr_un *daemon, const struct wire_writer *message,
	     nanos deadline)
{
	if (message->overflowed)
		return fail_plainly(EMSGSIZE, "the request is too long");
	if (connect_daemon(fd, daemon, deadline) < 0)
		return -1;
	/* A daemon that has closed already may have left its reason. */
	if (send(fd, message->bytes, message->length, MSG_DONTWAIT | MSG_NOSIGNAL) < 0 &&
	    errno != EPIPE && errno != ECONNRESET)
		return fail_system("cannot write to dccpd");
	return 0;
}

int ipc_begin(const struct sockaddr_un *daemon, const struct wire_writer *message, nanos deadline)
{
	int fd = ipc_open();

	if (fd < 0 || ipc_send(fd, daemon, message, deadline) == 0)
		return fd;
	ipc_close(fd);
	return -1;
}

int ipc_receive(int fd, const struct sockaddr_un *daemon, struct wire_writer *message,
		nanos deadline)
{
	ssize_t length;

	while ((length = ipc_read(fd, message->bytes, message->capacity, 0)) < 0 && errno == EAGAIN)
		if (deadline == NO_WAIT || (ipc_wait(fd, POLLIN, deadline) < 0 && errno != EINTR))
			return fail_plainly(EINPROGRESS, "dccpd has not answered yet");
	if (length <= 0)
		return fail(ENETDOWN, "dccpd at %s went away without answering; see its log",
			    daemon->sun_path);
	message->length = (size_t)length;
	return check_reply(daemon, message);
}

int ipc_find(const struct wire_writer *reply, enum wire_type type, struct wire_record *record)
{
	struct wire_reader reader = { reply->bytes, reply->length };

	while (wire_next(&reader, record))
		if (record->type == type)
			return 0;
	return fail_plainly(EPROTO, "dccpd's reply is incomplete");
}

int ipc_request(int fd, const struct sockaddr_un *daemon, struct wire_writer *message,
		nanos deadline)
{
	if (ipc_send(fd, daemon, message, deadline) < 0)
		return -1;
	if (ipc_receive(fd, daemon, message, deadline) == 0)
		return 0;
	return errno == EINPROGRESS ? ipc_fail_silent(daemon) : -1;
}

int ipc_ask(const struct sockaddr_un *daemon, struct wire_writer *message, nanos deadline)
{
	int fd = ipc_open(), result = fd < 0 ? -1 : ipc_request(fd, daemon, message, deadline);

	ipc_close(fd);
	return result;
}
