#include "proxy/ends/udp_end.h"

#include "common/clock.h"

#include <errno.h>

#define FIRST_UNPRIVILEGED_PORT 1024

void udp_end_tell(const struct udp_end *end, enum log_level level, const char *format, ...)
{
	char text[PROBLEM_SIZE];
	va_list arguments;

	va_start(arguments, format);
	(void)vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	end->tell(end->owner, level, text);
}

void udp_end_set_timer(const struct udp_end *end, struct event *timer, nanos span)
{
	struct timeval wait = clock_timeval(span);

	if (evtimer_add(timer, &wait) < 0)
		udp_end_tell(end, LOG_LEVEL_WARNING, "cannot set a timer: out of memory");
}

const char *udp_end_trouble(const struct udp_end *end, int error)
{
	bool listens = end->url->listens;
	uint16_t own_port = listens ? dccp_url_port(end->url->url) : end->route->source_port;

	switch (error) {
	case EADDRINUSE:
		return listens ? "it is in use; stop the program that has the port, or choose "
				 "another"
			       : "the port of source is in use; stop the program that has it, or "
				 "choose another";
	case EADDRNOTAVAIL:
		return "FROM, or the source of TO, must be an address of this host";
	case EACCES:
		return own_port > 0 && own_port < FIRST_UNPRIVILEGED_PORT
			       ? "permission denied; choose a port above 1023"
			       : "a route or a security policy of this host forbids it";
	case ENODEV:
		return end->route->iface ? "no such interface; 'ip address' lists them"
					 : "no such interface, or no route to the group; name one "
					   "with iface";
	case ENETUNREACH:
		return "there is no route to it; add one, or for a group or a broadcast name an "
		       "iface";
	case ECONNREFUSED:
		return "nothing listens there; start the receiving program";
	case EBADF:
		return "the socket is closed until its address or interface is back";
	default:
		return strerror(error);
	}
}
