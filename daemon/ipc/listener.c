/*
 * A client that is a listener.
 *
 * Each new connection becomes a client at once, on one end of a socket pair; the other end is
 * offered to the listener. The listener says TAKEN for each, which makes the backlog exact. Only a
 * few descriptors are in transit at a time, so that neither direction can ever fill.
 */
#include "ipc/client.h"

#include "common/clock.h"
#include "common/log.h"
#include "common/macros.h"
#include "ipc/admission.h"
#include "link/links.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#define DEFAULT_BACKLOG 1024
#define MAX_BACKLOG 4096
#define MAX_IN_TRANSIT 64

/* It outlives the connection's client, which may end before the program accepts it. */
struct offer {
	STAILQ_ENTRY(offer) next;
	int fd;
	struct wire_writer message;
	uint8_t bytes[sizeof(struct wire_socket) + sizeof(struct socket_options) + 64];
};

static void count_waiting(struct client *client, int change)
{
	struct listening *listening = &client->listening;

	client->account->backlog += (uint32_t)change;
	listening->waiting += (uint32_t)change;
	listener_set_busy(listening->listener, listening->waiting >= listening->backlog);
}

/* Closing the descriptor, unless it was passed, is a hang-up like any other. */
static void retire_offer(struct listening *listening)
{
	struct offer *offer = STAILQ_FIRST(&listening->offers);

	STAILQ_REMOVE_HEAD(&listening->offers, next);
	close(offer->fd);
	free(offer);
}

static bool pass_offer(int fd, struct offer *offer)
{
	_Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))] = { 0 };
	struct iovec piece = { offer->message.bytes, offer->message.length };
	struct msghdr message = { .msg_iov = &piece,
				  .msg_iovlen = 1,
				  .msg_control = control,
				  .msg_controllen = sizeof(control) };
	struct cmsghdr *header = (struct cmsghdr *)control;

	header->cmsg_level = SOL_SOCKET;
	header->cmsg_type = SCM_RIGHTS;
	header->cmsg_len = CMSG_LEN(sizeof(int));
	memcpy(CMSG_DATA(header), &offer->fd, sizeof(int));
	return sendmsg(fd, &message, MSG_DONTWAIT | MSG_NOSIGNAL) >= 0;
}

static void flush(struct client *client)
{
	struct listening *listening = &client->listening;

	while (!STAILQ_EMPTY(&listening->offers) && listening->passed < MAX_IN_TRANSIT) {
		if (pass_offer(client->fd, STAILQ_FIRST(&listening->offers))) {
			listening->passed++;
		} else {
			log_limited(errno == EPIPE ? LOG_LEVEL_DEBUG : LOG_LEVEL_WARNING,
				    "cannot pass a connection to process %ld: %s",
				    (long)client->owner.pid, strerror(errno));
			count_waiting(client, -1);
		}
		retire_offer(listening);
	}
}

static bool on_message(struct client *client, const uint8_t *bytes, size_t length)
{
	struct listening *listening = &client->listening;
	struct wire_reader reader = { bytes, length };
	struct wire_record record;

	if (!message_holds_only(bytes, length, WIRE_TAKEN))
		return false;
	while (wire_next(&reader, &record)) {
		if (record.type != WIRE_TAKEN)
			continue;
		if (listening->passed == 0)
			return false;
		listening->passed--;
		count_waiting(client, -1);
	}
	client_touch(client);
	return true;
}

static void *on_accepted(void *owner, struct conn *conn)
{
	struct client *listener = owner, *client;
	struct listening *listening = &listener->listening;
	struct verdict verdict;
	struct offer *offer = NULL;
	int pair[2];

	if (listening->waiting >= listening->backlog)
		return NULL;
	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) < 0) {
		listener->server->stats.refused_at_limit++;
		log_limited(LOG_LEVEL_WARNING, "refusing a connection: %s", strerror(errno));
		return NULL;
	}
	client = client_new(listener->server, pair[0], &listener->owner);
	if (client && client_admit_offer(client, pair[1], &verdict) &&
	    wire_size_buffer_for(pair[1], listening->options.send_queue))
		offer = malloc(sizeof(*offer));
	if (!offer) {
		if (client)
			client_drop(client);
		close(pair[1]);
		return NULL;
	}
	client->batch = listener->batch;
	client->quiet = listener->quiet;
	connection_adopt(client, conn);
	offer->fd = pair[1];
	offer->message = (struct wire_writer)WIRE_WRITER(offer->bytes);
	wire_put(&offer->message, WIRE_ACCEPTED, NULL, 0, NULL, 0);
	client->role->describe(client, &offer->message);
	STAILQ_INSERT_TAIL(&listening->offers, offer, next);
	count_waiting(listener, 1);
	client_touch(listener);
	return client;
}

/* Returns 0 or an errno of links_route(). An invitation also settles the local address. */
static int check_addresses(const struct ipc_server *server, const struct request *request,
			   struct tuple *tuple)
{
	const struct links *links = server->links;
	struct socket_options options = server->defaults;
	uint32_t mtu;

	request_apply_options(request, &options);
	tuple->remote_udp_port = (uint16_t)options.udp_port;
	if (request->has_remote)
		return links_route(links, tuple, &mtu);
	/* Ports belong to all links at once (RFC 6773 3.9), but whoever asks for UDP needs one. */
	if (tuple_is_in_udp(tuple) && !links_have_kind(links, "udp"))
		return EPROTONOSUPPORT;
	return ip_is_wildcard(&tuple->local) || links_have_address(links, &tuple->local)
		       ? 0
		       : EADDRNOTAVAIL;
}

bool listener_start(struct client *client, const struct request *request, struct verdict *verdict)
{
	struct ipc_server *server = client->server;
	struct listening *listening = &client->listening;
	struct tuple tuple = request->tuple;
	int error = check_addresses(server, request, &tuple);
	struct listen_request wish = {
		.address = tuple.local,
		.port = tuple.local_port,
		.ipv6_only = request->head.flags & WIRE_IPV6_ONLY,
		.options = &listening->options,
		.more_services = request->services,
		.more_service_count = request->service_count,
		.via = request->via,
		.handshake_data = request->handshake,
		.handshake_length = request->handshake_length,
		.invited = request->has_remote ? &tuple : NULL,
		.callbacks = &connection_callbacks,
		.accepted = on_accepted,
		.owner = client,
		.user = client->owner.uid,
	};

	if (error)
		return explain_route(server, error, &tuple, verdict);
	if (request->has_remote && tuple.remote_port == 0)
		return refuse(verdict, EINVAL, "an invitation needs the client's port");
	listening->options = server->defaults;
	request_apply_options(request, &listening->options);
	error = stack_listen(server->stack, &wish, &listening->listener);
	if (error)
		return explain_stack(error, &tuple, verdict);
	listening->address = tuple.local;
	listening->backlog = request->head.backlog
				     ? (uint32_t)min_u64(request->head.backlog, MAX_BACKLOG)
				     : DEFAULT_BACKLOG;
	STAILQ_INIT(&listening->offers);
	client_become(client, &listener_role, listener_id(listening->listener));
	client_resume(client);
	return true;
}

static void describe(const struct client *client, struct wire_writer *message)
{
	const struct listening *listening = &client->listening;
	struct tuple tuple = { .local = listening->address,
			       .local_port = listener_port(listening->listener) };

	client_put_name(client, &tuple, message);
	WIRE_PUT(message, WIRE_OPTIONS, &listening->options);
}

static void report(const struct client *client, struct wire_writer *message)
{
	struct dccp_info info = { .id = client->id,
				  .state = listener_state(client->listening.listener),
				  .service = (uint64_t)client->listening.options.service };

	WIRE_PUT(message, WIRE_INFO, &info);
}

static const struct socket_options *get_options(const struct client *client)
{
	return &client->listening.options;
}

static int set_options(struct client *client, const struct socket_options *options)
{
	int error = listener_set_options(client->listening.listener, options);

	if (!error)
		client->listening.options = *options;
	return error;
}

/* The port is free at once, for a program that closes a listener and opens another. */
static void release(struct client *client)
{
	while (!STAILQ_EMPTY(&client->listening.offers))
		retire_offer(&client->listening);
	client->account->backlog -= client->listening.waiting;
	listener_close(client->listening.listener, clock_now());
}

const struct role listener_role = {
	.read_budget = READ_BUDGET,
	.message = on_message,
	.end_of_input = client_drop,
	.shutdown = client_drop,
	.flush = flush,
	.release = release,
	.options = get_options,
	.set_options = set_options,
	.describe = describe,
	.report = report,
};
