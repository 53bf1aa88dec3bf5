/*
 * The IPC server, through its real socket. Several clients send sound and unsound messages, connect
 * to one another, read or fail to, and leave. All that they are sent must be whole records, and
 * no client or descriptor may be left behind.
 */
#include "daemon_rig.h"

#include "libclient/wire.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <unistd.h>

#define CLIENTS 16
#define MAX_STEPS 60
#define WATCHED_DESCRIPTORS 64

static int clients[CLIENTS];
static uint8_t outgoing[WIRE_MESSAGE_MAX + 4096];
static const uint8_t filling[1 << 16];

static void hang_up(int *client, struct input *input)
{
	(void)input;
	if (*client >= 0)
		close(*client);
	*client = -1;
}

static void reconnect(int *client, struct input *input)
{
	hang_up(client, input);
	*client = rig_connect();
}

/* The server may have closed, or stopped reading. */
static void transmit(int client, const void *bytes, size_t length)
{
	ssize_t sent = send(client, bytes, length, MSG_DONTWAIT | MSG_NOSIGNAL);

	REQUIRE(sent < 0 || (size_t)sent == length);
}

/* ---- Records ---- */

static void put_option(struct wire_writer *message, struct input *input)
{
	struct wire_option option;

	(void)take_option(input, &option.option, &option.value);
	WIRE_PUT(message, WIRE_OPTION, &option);
}

static void put_endpoint(struct wire_writer *message, enum wire_type type, struct input *input)
{
	const struct ip_address addresses[] = {
		rig_v4,
		rig_v6,
		{ { 0 } },
		{ { [15] = 1 } },
		{ { [10] = 0xff, 0xff } },
		{ { [10] = 0xff, 0xff, 192, 0, 2, 2 } },
		{ { 0xff, 0x02, [15] = 1 } },
	};
	struct wire_endpoint endpoint = { .port = (1 + take(input, 1)) % 4 };

	memcpy(endpoint.address, TAKE_ONE_OF(input, addresses).bytes, sizeof(endpoint.address));
	WIRE_PUT(message, type, &endpoint);
}

static void put_local(struct wire_writer *message, struct input *input)
{
	put_endpoint(message, WIRE_LOCAL, input);
}

static void put_remote(struct wire_writer *message, struct input *input)
{
	put_endpoint(message, WIRE_REMOTE, input);
}

static void put_services(struct wire_writer *message, struct input *input)
{
	struct wire_value code = { (uint32_t)take(input, 1) - 1 };

	for (size_t left = 1 + take_below(input, 40); left > 0; left--, code.value++)
		WIRE_PUT(message, WIRE_SERVICE, &code);
}

static void put_handshake_data(struct wire_writer *message, struct input *input)
{
	wire_put(message, WIRE_HANDSHAKE, NULL, 0, filling, take_scaled(input, 10));
}

static void put_text(struct wire_writer *message, struct input *input)
{
	static const char *const starts[] = {
		"{\"command\":\"status\"}",
		"{\"command\":\"list\"}",
		"{\"command\":\"list\",\"after\":",
		"{\"command\":\"show\",\"id\":1}",
		"{\"command\":\"show\",\"id\":2}",
		"{\"command\":\"show\",\"id\":",
		"{\"command\":\"kill\",\"id\":2}",
		"{\"command\":\"kill\",\"id\":3,\"reason\":\"",
		"{\"command\":\"reload\"}",
		"{\"command\":\"log-level\"}",
		"{\"command\":\"log-level\",\"level\":",
		"{\"command\":\"capture\"}",
		"{\"command\":\"capture\",\"id\":1,\"count\":3}",
		"{\"command\":\"capture\",\"id\":2,\"snap_length\":9}",
		"{\"command\":\"capture\",\"port\":",
		"{\"command\":\"",
		"",
	};
	const char *start = TAKE_ONE_OF(input, starts);
	struct input rest = take_bytes(input, take_bool(input) ? take(input, 1) : 0);
	char text[2 * UINT8_MAX];
	char *end = stpcpy(text, start);

	memcpy(end, rest.next, rest.left);
	wire_put(message, WIRE_TEXT, NULL, 0, text, strlen(start) + rest.left);
}

static void put_events_and_queue(struct wire_writer *message, struct input *input)
{
	struct wire_option events = { DCCP_OPT_EVENTS, (int64_t)take_below(input, 8) };
	struct wire_option queue = { DCCP_OPT_RECEIVE_QUEUE, 1 + (int64_t)take_scaled(input, 20) };

	WIRE_PUT(message, WIRE_OPTION, &events);
	WIRE_PUT(message, WIRE_OPTION, &queue);
}

static void put_any_record(struct wire_writer *message, struct input *input)
{
	enum wire_type type = take(input, 1);
	struct input fields = take_bytes(input, take_below(input, 48));

	wire_put(message, type, fields.next, fields.left, filling, take_scaled(input, 16));
}

/* ---- Steps ---- */

/* Perhaps with a byte changed, or cut short. */
static void send_message(int client, struct wire_writer *message, struct input *input)
{
	if (message->length > 0 && take_below(input, 8) == 7) {
		size_t at = take_below(input, message->length);

		message->bytes[at] = (uint8_t)take(input, 1);
		message->length -= take_below(input, message->length);
	}
	transmit(client, message->bytes, message->length);
}

static void ask(int *client, uint32_t operation, struct input *input)
{
	static void (*const parts[])(struct wire_writer *, struct input *) = {
		put_option,   put_events_and_queue, put_local, put_remote,
		put_services, put_handshake_data,   put_text,  put_any_record,
	};
	static void (*const usual_part[])(struct wire_writer *, struct input *) = {
		[WIRE_OP_CONNECT] = put_remote,
		[WIRE_OP_LISTEN] = put_local,
		[WIRE_OP_SET_OPTIONS] = put_events_and_queue,
		[WIRE_OP_ABORT] = put_text,
		[WIRE_OP_MANAGE] = put_text,
	};
	struct wire_writer message = WIRE_WRITER(outgoing);
	struct wire_request head = { .version = WIRE_VERSION,
				     .operation = operation,
				     .instance = rig_instance() };

	head.id = 1 + take_below(input, 4);
	head.batch = (uint32_t)take(input, 1);
	head.backlog = (uint32_t)take_below(input, 4);
	head.flags = take_bool(input) ? take_below(input, 16) : 0;
	WIRE_PUT(&message, WIRE_REQUEST, &head);
	if (operation < ARRAY_SIZE(usual_part) && usual_part[operation])
		usual_part[operation](&message, input);
	for (size_t left = take_bool(input) ? take_below(input, 6) : 0; left > 0; left--)
		TAKE_ONE_OF(input, parts)(&message, input);
	reconnect(client, input);
	send_message(*client, &message, input);
}

static void send_request(int *client, struct input *input)
{
	ask(client, (uint32_t)take_below(input, WIRE_OP_MANAGE + 2), input);
}

static void send_management(int *client, struct input *input)
{
	ask(client, WIRE_OP_MANAGE, input);
}

static void send_datagrams(int *client, struct input *input)
{
	struct wire_writer message = WIRE_WRITER(outgoing);
	size_t length = take_bool(input) ? take_scaled(input, 12) : 1200;
	nanos lifetime = take_bool(input) ? take_scaled(input, 32) : 0;
	struct wire_send fields = { .deadline = lifetime ? rig_now() + lifetime : 0 };

	fields.flags = (uint32_t)take(input, 1);
	fields.priority = (uint32_t)take(input, 1);
	for (size_t left = 1 + take_below(input, 80); left > 0; left--, fields.tag++)
		wire_put(&message, WIRE_SEND, &fields, sizeof(fields), filling, length);
	for (size_t left = 1 + take_below(input, 4); left > 0; left--)
		send_message(*client, &message, input);
}

static void send_any_record(int *client, struct input *input)
{
	struct wire_writer message = WIRE_WRITER(outgoing);

	put_any_record(&message, input);
	send_message(*client, &message, input);
}

static void send_any_bytes(int *client, struct input *input)
{
	struct input bytes = take_bytes(input, take(input, 1));

	transmit(*client, bytes.next, bytes.left);
}

static void check_message(const uint8_t *bytes, size_t length)
{
	struct wire_reader reader = { bytes, length };
	struct wire_record record;
	bool may_be_long = false;

	while (wire_next(&reader, &record)) {
		REQUIRE(record.type >= WIRE_REPLY || record.type == WIRE_TEXT);
		may_be_long |= record.type == WIRE_DATAGRAM || record.type == WIRE_EVENT ||
			       record.type == WIRE_TEXT || record.type == WIRE_CAPTURE;
	}
	REQUIRE(reader.left == 0 && (may_be_long || length <= WIRE_CONTROL_MAX));
}

/* An accepted connection takes the place of the client behind its listener. */
static bool read_message(int *client, struct input *input)
{
	static const struct wire_header taken = { .type = WIRE_TAKEN };
	static uint8_t bytes[WIRE_MESSAGE_MAX];
	_Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];
	struct iovec piece = { bytes, sizeof(bytes) };
	struct msghdr message = { .msg_iov = &piece,
				  .msg_iovlen = 1,
				  .msg_control = control,
				  .msg_controllen = sizeof(control) };
	ssize_t length = recvmsg(*client, &message, MSG_DONTWAIT);
	int *next = &clients[(client - clients + 1) % CLIENTS];

	if (length <= 0)
		return false;
	REQUIRE(!(message.msg_flags & (MSG_TRUNC | MSG_CTRUNC)));
	check_message(bytes, (size_t)length);
	if (message.msg_controllen > 0) {
		hang_up(next, input);
		memcpy(next, CMSG_DATA((struct cmsghdr *)control), sizeof(*next));
		if (!take_bool(input))
			transmit(*client, &taken, sizeof(taken));
	}
	return true;
}

static void read_all(int *client, struct input *input)
{
	while (read_message(client, input))
		continue;
}

static void shut_one_way(int *client, struct input *input)
{
	(void)shutdown(*client, take_bool(input) ? SHUT_RD : SHUT_WR);
}

static void pass_time(int *client, struct input *input)
{
	(void)client;
	rig_wait(take_scaled(input, 20) * MILLISECOND);
}

/* ---- A run ---- */

/* Client 0 listens, client 2 connects to it, and client 1 is the accepted end. */
static void open_connection(struct input *input)
{
	struct input ordinary = { input->next, 0 };
	struct input *choices = take_below(input, 4) == 3 ? input : &ordinary;

	ask(&clients[0], WIRE_OP_LISTEN, choices);
	rig_settle();
	ask(&clients[2], WIRE_OP_CONNECT, choices);
	rig_settle();
	read_all(&clients[0], choices);
}

static int count_descriptors(void)
{
	int count = 0;

	for (int fd = 0; fd < WATCHED_DESCRIPTORS; fd++)
		count += fcntl(fd, F_GETFD) >= 0;
	return count;
}

static void run_steps(struct input *input)
{
	static void (*const steps[])(int *, struct input *) = {
		send_datagrams,	 read_all,	 send_request,	  send_request,
		send_any_record, send_any_bytes, reconnect,	  shut_one_way,
		hang_up,	 pass_time,	 send_management,
	};

	for (int i = 0; i < MAX_STEPS && input->left > 0; i++) {
		uint64_t choice = take(input, 1);
		int *client = &clients[take_below(input, choice & 0x40 ? CLIENTS : 4)];

		if (choice == UINT8_MAX)
			rig_shut_down();
		else
			steps[(choice & 0x3f) % ARRAY_SIZE(steps)](client, input);
		if (!(choice & 0x80)) /* otherwise the next step races with this one */
			rig_settle();
	}
	rig_settle();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct input input = { data, size };
	bool clients_leave_first = !take_bool(&input);
	int descriptors;

	rig_prepare();
	descriptors = count_descriptors();
	memset(clients, -1, sizeof(clients));
	rig_start();
	if (take_below(&input, 8) != 7)
		open_connection(&input);
	run_steps(&input);

	if (!clients_leave_first)
		rig_stop(false);
	for (size_t i = 0; i < CLIENTS; i++)
		hang_up(&clients[i], &input);
	if (clients_leave_first)
		rig_stop(true);
	REQUIRE(count_descriptors() == descriptors);
	return 0;
}
