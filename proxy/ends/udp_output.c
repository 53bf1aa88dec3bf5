#include "proxy/ends/udp_output.h"

#include "common/clock.h"
#include "proxy/ends/own_output.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <unistd.h>

/* Errors come with every datagram, and this spaces out the search for their cure. */
#define DOUBT_DELAY (100 * MILLISECOND)

struct udp_port {
	LIST_ENTRY(udp_port) link;
	struct udp_output *output;
	struct udp_reader reader;
	uint16_t number;
	int declaration; /* from own_output_declare(), or -1 */
	size_t user_count;
	void *user; /* who sent last; NULL if that one has left */
};

struct udp_output {
	struct udp_end *end;
	udp_take_fn *take_replies;
	LIST_HEAD(, udp_port) ports;
	struct sockaddr_storage address; /* the one of the end's that is in use */
	struct udp_target target;	 /* of every open socket */
	struct event *review;
	bool was_refused;
	bool is_stopped;
	int told_error;
};

static void on_replies(void *owner, const struct udp_datagram *datagrams, size_t count)
{
	struct udp_port *port = owner;

	if (port->user)
		port->output->take_replies(port->user, datagrams, count);
	else
		port->output->end->counters->dropped.no_flow += count;
}

static void close_socket(struct udp_port *port)
{
	reader_close(&port->reader);
	if (port->declaration >= 0)
		(void)close(port->declaration);
	port->declaration = -1;
}

/* On the number that it had, if that is still free. Fails with errno set. */
static bool open_socket(struct udp_port *port)
{
	const struct udp_target *target = &port->output->target;
	struct udp_socket *socket = &port->reader.socket;
	struct udp_end *end = port->output->end;
	struct ip_address local;

	if (udp_connect(socket, target, end->route, port->number, end->counters) < 0 &&
	    (errno != EADDRINUSE || end->route->source_port ||
	     udp_connect(socket, target, end->route, 0, end->counters) < 0))
		return false;
	if (!reader_watch(&port->reader, end, on_replies, port))
		return false;
	if (socket_local_endpoint(socket->fd, &local, &port->number) == 0 &&
	    (target->is_group || target->is_broadcast)) {
		port->declaration = own_output_declare(&local, port->number);
		if (port->declaration < 0)
			udp_end_tell(end, LOG_LEVEL_WARNING,
				     "%s: relays on this host may take this output as input: %s",
				     end->url->name, strerror(errno));
	}
	return true;
}

static bool is_loopback(const struct sockaddr_storage *address)
{
	struct ip_address ip;
	uint16_t port;

	return sockaddr_split(address, &ip, &port) == 0 && address_is_loopback(&ip);
}

/*
 * Stays with the present address while the name has it and a route leads there. A player may listen
 * on only one of localhost's addresses, so a refusal there moves on to the next. Elsewhere it does
 * not, since the next may be another host. Fails with errno set.
 */
static bool choose_target(struct udp_output *output)
{
	const struct resolver *wanted = output->end->addresses;
	size_t first = resolver_find(wanted, &output->address);
	struct udp_target target;
	int error = EDESTADDRREQ;

	if (output->was_refused && first < wanted->count && is_loopback(&output->address) &&
	    is_loopback(&wanted->addresses[(first + 1) % wanted->count]))
		first++;
	output->was_refused = false;
	for (size_t i = 0; i < wanted->count; i++) {
		const struct sockaddr_storage *address =
			&wanted->addresses[(first + i) % wanted->count];

		if (udp_route_aim(&target, address, output->end->route) == 0 &&
		    udp_route_probe(&target, output->end->route) == 0) {
			output->address = *address;
			output->target = target;
			return true;
		}
		if (i == 0)
			error = errno;
	}
	errno = error;
	return false;
}

/* Returns 0 or an errno. With nowhere better to go, the sockets stay as they are. */
static int move_ports(struct udp_output *output)
{
	const struct udp_target old = output->target;
	struct udp_port *port;
	int error = 0;

	if (!choose_target(output))
		return errno;
	LIST_FOREACH (port, &output->ports, link) {
		if (!udp_targets_equal(&old, &output->target))
			close_socket(port);
		if (!port->reader.readable && !open_socket(port))
			error = errno;
	}
	return error;
}

void udp_output_follow(struct udp_output *output)
{
	const struct udp_end *end = output->end;
	int error;

	if (LIST_EMPTY(&output->ports) || output->is_stopped)
		return;
	error = move_ports(output);
	if (error)
		udp_end_set_timer(end, output->review, UDP_RETRY_INTERVAL);
	if (error && error != output->told_error)
		udp_end_tell(end, LOG_LEVEL_WARNING, "will keep trying: cannot send to %s: %s",
			     end->url->name, udp_end_trouble(end, error));
	else if (!error && output->told_error)
		udp_end_tell(end, LOG_LEVEL_INFO, "sending to %s again", end->url->name);
	output->told_error = error;
}

static void on_review(evutil_socket_t fd, short what, void *argument)
{
	struct udp_output *output = argument;

	(void)fd, (void)what;
	resolver_doubt(output->end->addresses, clock_now());
	udp_output_follow(output);
}

void udp_output_doubt(struct udp_output *output, int error)
{
	output->was_refused |= error == ECONNREFUSED;
	if (!evtimer_pending(output->review, NULL))
		udp_end_set_timer(output->end, output->review, DOUBT_DELAY);
}

struct udp_output *udp_output_new(struct udp_end *end, udp_take_fn *take_replies)
{
	struct udp_output *output = malloc(sizeof(*output));

	if (!output)
		return NULL;
	*output = (struct udp_output){ .end = end, .take_replies = take_replies };
	output->review = evtimer_new(end->base, on_review, output);
	if (output->review)
		return output;
	free(output);
	return NULL;
}

void udp_output_count_overflow(struct udp_output *output)
{
	struct udp_port *port;

	if (output)
		LIST_FOREACH (port, &output->ports, link)
			udp_count_overflow(&port->reader.socket);
}

void udp_output_stop(struct udp_output *output)
{
	struct udp_port *port;

	if (!output)
		return;
	output->is_stopped = true;
	LIST_FOREACH (port, &output->ports, link)
		reader_stop(&port->reader);
}

void udp_output_free(struct udp_output *output)
{
	if (output)
		event_free(output->review);
	free(output);
}

static struct udp_port *new_port(struct udp_output *output)
{
	struct udp_port *port;

	if (LIST_EMPTY(&output->ports) && !choose_target(output))
		return NULL;
	port = malloc(sizeof(*port));
	if (!port)
		return NULL;
	*port = (struct udp_port){ .output = output,
				   .number = output->end->route->source_port,
				   .declaration = -1 };
	if (!open_socket(port)) {
		free(port);
		return NULL;
	}
	LIST_INSERT_HEAD(&output->ports, port, link);
	return port;
}

struct udp_port *udp_port_open(struct udp_output *output, void *user)
{
	struct udp_port *port = output->end->route->source_port ? LIST_FIRST(&output->ports) : NULL;

	if (!port)
		port = new_port(output);
	if (port && port->user_count++ == 0)
		port->user = user;
	return port;
}

struct udp_reader *udp_port_use(struct udp_port *port, void *user)
{
	port->user = user;
	return &port->reader;
}

void udp_port_hand_over(struct udp_port *port, const void *from, void *to)
{
	if (port->user == from)
		port->user = to;
}

void udp_port_close(struct udp_port *port, const void *user)
{
	if (!port)
		return;
	udp_port_hand_over(port, user, NULL);
	if (--port->user_count > 0)
		return;
	LIST_REMOVE(port, link);
	close_socket(port);
	free(port);
}
