/* A management request whose Unix connection goes on, as a stream of pcap. */
#include "libclient/ipc.h"

#include "libclient/error.h"

#include <poll.h>
#include <string.h>

_Static_assert(DCCP_CAPTURE_BUFFER >= WIRE_MESSAGE_MAX, "a message is read whole");

int dccp_capture_open(const char *request)
{
	static const struct wire_request head = { .version = WIRE_VERSION,
						  .operation = WIRE_OP_MANAGE };
	uint8_t bytes[WIRE_CONTROL_MAX];
	struct wire_writer message = WIRE_WRITER(bytes);
	struct sockaddr_un daemon;
	int fd;

	WIRE_PUT(&message, WIRE_REQUEST, &head);
	wire_put(&message, WIRE_TEXT, NULL, 0, request, strlen(request));
	if (ipc_locate(&daemon) < 0)
		return -1;
	fd = ipc_open();
	if (fd < 0 || ipc_request(fd, &daemon, &message, ipc_deadline()) == 0)
		return fd;
	ipc_close(fd);
	return -1;
}

static ssize_t read_message(int fd, void *buffer)
{
	for (;;) {
		ssize_t length = ipc_read(fd, buffer, DCCP_CAPTURE_BUFFER, 0);

		if (length > 0)
			return length;
		if (length == 0)
			return fail_plainly(ENETDOWN, "dccpd went away before the capture's end");
		if (errno != EAGAIN)
			return fail_system("cannot read from dccpd");
		if (ipc_wait(fd, POLLIN, NEVER) < 0)
			return -1;
	}
}

ssize_t dccp_capture_read(int fd, void *buffer, struct dccp_capture_progress *progress, size_t size)
{
	ssize_t length = read_message(fd, buffer);
	struct wire_reader reader = { buffer, length > 0 ? (size_t)length : 0 };
	struct wire_record record;
	size_t gathered = 0;

	while (wire_next(&reader, &record)) {
		if (record.type != WIRE_CAPTURE)
			continue;
		wire_fields(&record, progress, size);
		memmove((uint8_t *)buffer + gathered, record.tail, record.tail_length);
		gathered += record.tail_length;
	}
	return length < 0 ? -1 : (ssize_t)gathered;
}
