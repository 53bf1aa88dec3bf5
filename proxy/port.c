/* A UDP socket in the event loop. */
#include "proxy/relay_internal.h"

#include "common/clock.h"
#include "common/macros.h"

#include <errno.h>

/* A pause takes at most this share of the latency. */
#define LATENCY_SHARE 20

/* It is either watched or resting. If neither can be arranged, it is as it was. */
static void read_and_plan(struct udp_port *port, bool was_resting)
{
	nanos now = clock_now();
	bool has_more;
	size_t count;
	nanos pause;
	struct timeval wait;

	port->gather.longest = port->longest_pause; /* until port_heed_latency() */
	count = udp_receive(&port->socket, port->take, port->owner, &has_more);
	pause = gather_pause(&port->gather, count, now);
	wait = clock_timeval(pause);
	if (pause > 0 && !has_more && evtimer_add(port->rested, &wait) == 0)
		(void)event_del(port->readable);
	else if (was_resting && event_add(port->readable, NULL) < 0)
		event_active(port->rested, EV_TIMEOUT, 0);
}

static void on_event(evutil_socket_t fd, short what, void *argument)
{
	(void)fd;
	read_and_plan(argument, what & EV_TIMEOUT);
}

bool port_watch(struct relay *relay, struct udp_port *port, udp_take_fn *take, void *owner)
{
	const struct relay_config *config = relay->config;
	nanos latency = channel_own_latency_ms(config) * MILLISECOND;
	bool has_full_buffer = udp_has_full_buffer(&port->socket);

	port->take = take;
	port->owner = owner;
	/* A burst that comes during a pause would overflow a small buffer. */
	port->longest_pause =
		has_full_buffer ? min_u64(config->gather, latency / LATENCY_SHARE) : 0;
	port->gather = (struct gather){ 0 };
	port->readable =
		event_new(relay->group.base, port->socket.fd, EV_READ | EV_PERSIST, on_event, port);
	port->rested = port->readable ? evtimer_new(relay->group.base, on_event, port) : NULL;
	if (!port->rested || event_add(port->readable, NULL) < 0) {
		port_close(port);
		udp_close(&port->socket);
		errno = ENOMEM;
		return false;
	}
	if (!relay->checked_buffer && !has_full_buffer)
		relay_note(relay,
			   "the system limits UDP receive buffers; if large bursts overflow them, "
			   "run: sysctl -w net.core.rmem_max=%d",
			   UDP_BUFFER_SIZE);
	relay->checked_buffer = true;
	return true;
}

void port_heed_latency(struct udp_port *port, const struct channel *channel)
{
	port->gather.longest = min_u64(port->gather.longest, channel->latency / LATENCY_SHARE);
}

/* At the stop, a source that never pauses must not keep us reading. */
#define MAX_FINAL_BATCHES 256

void port_stop(struct udp_port *port)
{
	bool has_more = true;

	if (!port->readable)
		return;
	for (int i = 0; i < MAX_FINAL_BATCHES && has_more; i++)
		udp_receive(&port->socket, port->take, port->owner, &has_more);
	(void)event_del(port->readable);
	(void)event_del(port->rested);
}

void port_close(struct udp_port *port)
{
	if (!port->readable)
		return;
	event_free(port->readable);
	if (port->rested)
		event_free(port->rested);
	port->readable = port->rested = NULL;
	udp_close(&port->socket);
}

const char *port_trouble(int error)
{
	switch (error) {
	case EADDRINUSE:
		return "it is in use; stop the program that has the port, or choose another";
	case EADDRNOTAVAIL:
		return "FROM, or the source of TO, must be an address of this host";
	case EACCES:
		return "permission denied; choose a port above 1023";
	case ENODEV:
		return "no such interface, or no route to the group; name one with iface";
	case ENETUNREACH:
		return "there is no route to it; add one, or for a group name an iface";
	default:
		return strerror(error);
	}
}
