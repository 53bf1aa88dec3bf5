/*
 * Requests to the daemon. ipc.c makes them with the C library's calls, which come back through
 * our wrappers; so it is only ever given descriptors that are not in the table.
 */
#include "libclient/preload/emulated.h"

#include "common/clock.h"
#include "common/macros.h"
#include "libclient/preload/environment.h"

#include <pthread.h>

#define NEWS_WAIT (50 * MILLISECOND)
#define NEWS_PAUSE SECOND

void absorb(struct emulated *sock, const void *message, size_t length, struct dccp_info *info)
{
	struct wire_reader reader = { message, length };
	struct wire_record record;
	struct wire_value size;
	struct wire_end end;

	while (wire_next(&reader, &record)) {
		if (record.type == WIRE_SOCKET && sock->name.id == 0) {
			wire_fields(&record, &sock->name, sizeof(sock->name));
		} else if (record.type == WIRE_INFO && info) {
			wire_fields(&record, info, sizeof(*info));
		} else if (record.type == WIRE_MPS) {
			wire_fields(&record, &size, sizeof(size));
			sock->max_packet_size = (uint32_t)min_u64(size.value, UINT16_MAX);
		} else if (record.type == WIRE_OPTIONS) {
			struct socket_options options;

			wire_fields(&record, &options, sizeof(options));
			sock->choices.options = options;
		} else if (record.type == WIRE_END) {
			wire_fields(&record, &end, sizeof(end));
			note_end(sock, &end);
		}
	}
}

static void put_option(struct wire_writer *message, uint64_t option, int64_t value)
{
	struct wire_option fields = { option, value };

	WIRE_PUT(message, WIRE_OPTION, &fields);
}

static void put_services(struct wire_writer *message, const struct choices *choices)
{
	put_option(message, DCCP_OPT_SERVICE, choices->services[0]);
	for (size_t i = 1; i < choices->service_count; i++)
		WIRE_PUT(message, WIRE_SERVICE, &choices->services[i]);
}

static void put_opening(struct wire_writer *message, struct wire_request head,
			const struct choices *choices, const struct wire_endpoint *local)
{
	head.version = WIRE_VERSION;
	head.batch = 1;
	head.flags |= WIRE_QUIET | (choices->ipv6_only ? WIRE_IPV6_ONLY : 0);
	WIRE_PUT(message, WIRE_REQUEST, &head);
	WIRE_PUT(message, WIRE_LOCAL, local);
	for (uint64_t i = 0; i < SOCKET_OPTION_COUNT; i++)
		if (choices->options_set & OPTION_BIT(i) && i != DCCP_OPT_SERVICE)
			put_option(message, i, options_get(&choices->options, i));
	put_services(message, choices);
}

/* The request passes through a duplicate of `fd`, and would leave a timeout of its own behind. */
static int request_on(int fd, const struct sockaddr_un *daemon, struct wire_writer *message,
		      nanos deadline)
{
	struct timeval limit;
	socklen_t length = sizeof(limit);
	int twin, result, error;

	if (REAL(getsockopt)(fd, SOL_SOCKET, SO_SNDTIMEO, &limit, &length) < 0)
		return -1;
	twin = REAL(fcntl)(fd, F_DUPFD_CLOEXEC, 0);
	if (twin < 0)
		return -1;
	table_forget(twin);
	result = ipc_request(twin, daemon, message, deadline) < 0 ? environment_explain() : 0;
	discard_descriptor(twin);
	error = errno;
	if (REAL(setsockopt)(fd, SOL_SOCKET, SO_SNDTIMEO, &limit, length) < 0)
		return -1;
	errno = error;
	return result;
}

/* With an `fd` of -1 it makes a connection for the purpose. Cancellation would leak that. */
static int exchange(int fd, const struct sockaddr_un *daemon, struct wire_writer *message,
		    nanos deadline)
{
	int cancellation, result;

	(void)pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancellation);
	result = fd < 0 ? ipc_ask(daemon, message, deadline)
			: request_on(fd, daemon, message, deadline);
	(void)pthread_setcancelstate(cancellation, NULL);
	return result;
}

int request_open(int fd, struct emulated *sock, const struct wire_endpoint *remote, int backlog)
{
	struct wire_request head = { .operation = remote ? WIRE_OP_CONNECT : WIRE_OP_LISTEN,
				     .backlog = (uint32_t)backlog };
	uint8_t bytes[WIRE_CONTROL_MAX];
	struct wire_writer message = WIRE_WRITER(bytes);
	enum phase fresh = PHASE_FRESH;

	if (sock->phase == PHASE_SPENT && renew_descriptor(fd, sock) < 0)
		return -1;
	if (ipc_locate(&sock->daemon) < 0)
		return environment_explain();
	if (!atomic_compare_exchange_strong(&sock->phase, &fresh, PHASE_ASKING))
		return failure(EALREADY);
	sock->send_shut = sock->receive_shut = false;
	put_opening(&message, head, &sock->choices, &sock->choices.local);
	if (remote)
		WIRE_PUT(&message, WIRE_REMOTE, remote);
	if (exchange(fd, &sock->daemon, &message, ipc_deadline()) < 0) {
		sock->phase = PHASE_SPENT;
		return -1;
	}
	absorb(sock, bytes, message.length, NULL);
	return 0;
}

int request_trial(const struct emulated *sock, struct wire_endpoint *local)
{
	struct wire_request head = { .operation = WIRE_OP_LISTEN, .flags = WIRE_TRIAL };
	uint8_t bytes[WIRE_CONTROL_MAX];
	struct wire_writer message = WIRE_WRITER(bytes);
	struct emulated trial = { 0 };

	put_opening(&message, head, &sock->choices, local);
	if (ipc_locate(&trial.daemon) < 0 ||
	    exchange(-1, &trial.daemon, &message, ipc_deadline()) < 0)
		return environment_explain();
	absorb(&trial, bytes, message.length, NULL);
	local->port = trial.name.local.port;
	return 0;
}

static void put_target(struct wire_writer *message, const struct emulated *sock,
		       enum wire_operation operation)
{
	struct wire_request head = { .version = WIRE_VERSION,
				     .operation = operation,
				     .instance = sock->name.instance,
				     .id = sock->name.id };

	WIRE_PUT(message, WIRE_REQUEST, &head);
}

static int query(struct emulated *sock, struct dccp_info *info, nanos deadline)
{
	uint8_t bytes[WIRE_CONTROL_MAX];
	struct wire_writer message = WIRE_WRITER(bytes);

	put_target(&message, sock, WIRE_OP_QUERY);
	sock->size_checked = clock_now();
	if (exchange(-1, &sock->daemon, &message, deadline) < 0)
		return -1;
	absorb(sock, bytes, message.length, info);
	return 0;
}

int request_info(struct emulated *sock, struct dccp_info *info)
{
	return query(sock, info, ipc_deadline());
}

/*
 * The question cannot be left open until a later call, since its descriptor would be the program's
 * to close. So the wait is short, and after a miss no socket of the process asks for a while.
 */
void request_news(struct emulated *sock)
{
	static _Atomic nanos resume;
	nanos now = clock_now();

	if (now >= resume && query(sock, NULL, now + NEWS_WAIT) < 0 && errno == ENETDOWN)
		resume = clock_now() + NEWS_PAUSE;
}

int request_option(struct emulated *sock, enum dccp_option option, int64_t value)
{
	uint8_t bytes[WIRE_CONTROL_MAX];
	struct wire_writer message = WIRE_WRITER(bytes);

	if (!option_accepts(option, value))
		return failure(EINVAL);
	if (!is_unconnected(sock)) {
		put_target(&message, sock, WIRE_OP_SET_OPTIONS);
		if (option == DCCP_OPT_SERVICE)
			put_services(&message, &sock->choices);
		else
			put_option(&message, option, value);
		/* ESRCH: the connection is over, which is for another call to say. */
		if (exchange(-1, &sock->daemon, &message, ipc_deadline()) < 0 && errno != ESRCH)
			return environment_explain();
	}
	options_put(&sock->choices.options, option, value);
	sock->choices.options_set |= OPTION_BIT(option);
	return 0;
}
