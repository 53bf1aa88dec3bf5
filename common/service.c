#include "common/service.h"

#include "common/clock.h"
#include "common/log.h"
#include "common/macros.h"
#include "common/spool.h"

#include <errno.h>
#include <event2/event.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define STATUS_INTERVAL (5 * SECOND)
#define STATUS_SIZE 160

/* ---- The manager ---- */

#ifdef HAVE_LIBSYSTEMD

#include <systemd/sd-daemon.h>

static bool is_managed(void)
{
	return getenv("NOTIFY_SOCKET") != NULL;
}

static void send_notice(const void *message, size_t size)
{
	int result = sd_notify(0, message);

	(void)size;
	if (result < 0)
		log_limited(LOG_LEVEL_WARNING, "cannot notify the service manager: %s",
			    strerror(-result));
}

/* sd_notify() waits while the manager's socket is full. */
static void notify(const char *message)
{
	static struct spool notices = { .consume = send_notice, .stalled_limit = SPOOL_LIMIT };

	(void)spool_put(&notices, message, strlen(message) + 1);
}

static nanos watchdog_timeout(void)
{
	uint64_t microseconds;

	return sd_watchdog_enabled(0, &microseconds) > 0 && microseconds < NEVER / MICROSECOND
		       ? microseconds * MICROSECOND
		       : NEVER;
}

bool service_take_socket(int type, int *fd)
{
	int count = sd_listen_fds(1);

	*fd = count == 1 ? SD_LISTEN_FDS_START : -1;
	if (count == 0 || (count == 1 && sd_is_socket_unix(*fd, type, 1, NULL, 0) > 0))
		return true;
	log_error("cannot use what the service manager passed: %s",
		  count < 0 ? strerror(-count)
			    : "expected one Unix socket, as from ListenSequentialPacket=PATH with "
			      "Accept=no");
	return false;
}

#else

static bool is_managed(void)
{
	if (getenv("NOTIFY_SOCKET"))
		log_warning("built without libsystemd, so the service manager will hear nothing; "
			    "use Type=exec and no watchdog");
	return false;
}

static void notify(const char *message)
{
	(void)message;
}

static nanos watchdog_timeout(void)
{
	return NEVER;
}

bool service_take_socket(int type, int *fd)
{
	(void)type;
	*fd = -1;
	if (getenv("LISTEN_FDS"))
		log_warning("built without libsystemd, so a socket that was passed is not used");
	return true;
}

#endif

/* ---- The service ---- */

struct service {
	struct event *heartbeat; /* NULL with no manager */
	service_describer *describe;
	void *context;
	bool has_watchdog;
	bool reload_failed;
};

/* Sends assignments, each ending in a newline, and the status after them. */
static void tell(const struct service *service, const char *news)
{
	char status[STATUS_SIZE] = "", message[2 * STATUS_SIZE];

	if (!service->heartbeat)
		return;
	service->describe(service->context, status, sizeof(status));
	(void)snprintf(message, sizeof(message), "%sSTATUS=%s%s", news, status,
		       service->reload_failed ? "; the last reload failed, see the log" : "");
	notify(message);
}

static void on_heartbeat(evutil_socket_t fd, short what, void *context)
{
	const struct service *service = context;

	(void)fd;
	(void)what;
	tell(service, service->has_watchdog ? "WATCHDOG=1\n" : "");
}

struct service *service_new(struct event_base *base, service_describer *describe, void *context)
{
	struct service *service = malloc(sizeof(*service));

	if (!service)
		return NULL;
	*service = (struct service){ .describe = describe, .context = context };
	if (!is_managed())
		return service;
	service->heartbeat = event_new(base, -1, EV_PERSIST, on_heartbeat, service);
	if (service->heartbeat)
		return service;
	free(service);
	return NULL;
}

void service_free(struct service *service)
{
	if (service && service->heartbeat)
		event_free(service->heartbeat);
	free(service);
}

void service_ready(struct service *service)
{
	nanos timeout = watchdog_timeout();
	/* sd_watchdog_enabled(3) advises half the timeout. */
	struct timeval interval = clock_timeval(min_u64(timeout / 2, STATUS_INTERVAL));

	service->has_watchdog = timeout != NEVER;
	if (service->heartbeat && event_add(service->heartbeat, &interval) < 0)
		log_error("cannot start the timer for the service manager's watchdog");
	tell(service, "READY=1\n");
}

void service_reloading(struct service *service)
{
	char news[64];

	/* Type=notify-reload tells by the time that this answers its own signal. */
	(void)snprintf(news, sizeof(news), "RELOADING=1\nMONOTONIC_USEC=%" PRIu64 "\n",
		       clock_now() / MICROSECOND);
	tell(service, news);
}

void service_reloaded(struct service *service, bool succeeded)
{
	service->reload_failed = !succeeded;
	tell(service, "READY=1\n");
}

void service_stopping(struct service *service)
{
	tell(service, "STOPPING=1\n");
}
