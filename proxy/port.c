/* A UDP socket in the event loop. */
#include "proxy/relay_internal.h"

#include <errno.h>

bool port_watch(struct relay *relay, struct udp_port *port, event_callback_fn on_readable,
		void *argument)
{
	port->readable = event_new(relay->group.base, port->socket.fd, EV_READ | EV_PERSIST,
				   on_readable, argument);
	if (!port->readable || event_add(port->readable, NULL) < 0) {
		port_close(port);
		udp_close(&port->socket);
		errno = ENOMEM;
		return false;
	}
	if (!relay->checked_buffer && !udp_has_full_buffer(&port->socket))
		relay_note(relay,
			   "the system limits UDP receive buffers; if large bursts overflow them, "
			   "run: sysctl -w net.core.rmem_max=%d",
			   UDP_BUFFER_SIZE);
	relay->checked_buffer = true;
	return true;
}

void port_close(struct udp_port *port)
{
	if (!port->readable)
		return;
	event_free(port->readable);
	port->readable = NULL;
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
