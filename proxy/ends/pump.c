#include "proxy/ends/pump.h"

#include "common/spool.h"
#include "common/thread.h"

#include <errno.h>
#include <poll.h>
#include <stdatomic.h>
#include <sys/socket.h>
#include <unistd.h>

static struct {
	int stream, socket;
	atomic_int error;
	_Atomic uint64_t written;
	uint8_t bytes[64 * 1024];
} pump;

/* Returns false at the end. `sink` is watched too, or a reader could leave unnoticed. */
static bool copy_some(int source, int sink)
{
	struct pollfd watched[] = { { .fd = source, .events = POLLIN }, { .fd = sink } };
	ssize_t length = poll(watched, 2, -1);

	if (length > 0 && watched[1].revents) {
		pump.error = EPIPE;
		return false;
	}
	if (length > 0)
		length = read(source, pump.bytes, sizeof(pump.bytes));
	if (length < 0 && (errno == EINTR || errno == EAGAIN))
		return true;
	pump.error = length < 0 ? errno : stream_write(sink, pump.bytes, (size_t)length);
	if (length <= 0 || pump.error != 0)
		return false;
	pump.written += (uint64_t)length;
	return true;
}

static void *run(void *unused)
{
	bool is_input = pump.stream == STDIN_FILENO;

	(void)unused;
	while (copy_some(is_input ? pump.stream : pump.socket,
			 is_input ? pump.socket : pump.stream))
		continue;
	(void)close(pump.socket);
	return NULL;
}

int pump_start(int stream)
{
	int pair[2], error;

	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0, pair) < 0)
		return -1;
	pump.stream = stream;
	pump.socket = pair[1];
	error = thread_start_apart(run, NULL);
	if (error == 0)
		return pair[0];
	(void)close(pair[0]);
	(void)close(pair[1]);
	errno = error;
	return -1;
}

int pump_error(void)
{
	return pump.error;
}

uint64_t pump_written(void)
{
	return pump.written;
}
