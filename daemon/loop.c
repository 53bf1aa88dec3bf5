/*
 * One thread, in passes. A pass lets libevent run whatever is ready, each source reading one
 * bounded batch; then the core does all the work that this made; then what it produced is written
 * to the clients and the links. Under light load a pass carries one packet and adds no delay;
 * under heavy load the batches grow by themselves.
 */
#include "daemon/loop.h"

#include "common/address.h"
#include "common/clock.h"
#include "common/macros.h"
#include "common/spool.h"
#include "daemon/alarm.h"
#include "daemon/network.h"
#include "daemon/privileges.h"
#include "daemon/random.h"
#include "daemon/reload.h"
#include "ipc/capture.h"
#include "ipc/closer.h"
#include "link/uplinks.h"

#include <errno.h>
#include <event2/event.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <sys/socket.h>

static const int handled_signals[] = { SIGTERM, SIGINT, SIGHUP };

struct loop {
	struct sources *sources;
	struct configuration *configuration;
	struct event_base *base;
	struct event *signals[ARRAY_SIZE(handled_signals)];
	struct alarm alarm;
	struct links *links;
	struct stack *stack;
	struct ipc_server *server;
	struct service *service;
	struct reloader reloader;
	struct network network;
	struct captures captures;
	nanos stop_deadline; /* NEVER until a signal comes */
	bool failed;
};

/* ---- Between the parts ---- */

static void on_packet(void *context, const struct incoming *packet, nanos now)
{
	struct stack *stack = ((struct loop *)context)->stack;
	uint64_t bad_checksums = stack_stats(stack)->dropped_bad_checksum;
	char remote[ADDRESS_TEXT_SIZE];

	capture_incoming(&((struct loop *)context)->captures, packet);
	stack_input(stack, packet, now);
	if (stack_stats(stack)->dropped_bad_checksum != bad_checksums)
		log_limited(LOG_LEVEL_WARNING,
			    "bad DCCP checksum from %s; most likely a NAT changes the address but "
			    "not the checksum, which covers it; use --udp and dccp+udp://",
			    address_format(&packet->tuple.remote, remote));
}

static void on_path_error(void *context, const struct path_error *error, nanos now)
{
	stack_path_error(((struct loop *)context)->stack, error, now);
}

static void on_link_failed(void *context)
{
	((struct loop *)context)->failed = true;
}

static uint32_t find_user(void *context, const struct tuple *tuple)
{
	const struct conn *conn = stack_conn_find(((struct loop *)context)->stack, tuple);

	return conn ? conn_user(conn) : LINK_NO_USER;
}

static void on_output(void *context, const struct outgoing *packet)
{
	capture_outgoing(&((struct loop *)context)->captures, packet);
	links_output(((struct loop *)context)->links, packet);
}

static void on_tuple_ended(void *context, const struct tuple *tuple)
{
	links_close_tuple(((struct loop *)context)->links, tuple);
}

static size_t find_uplinks(void *context, const struct tuple *peer, const char *via,
			   struct uplink uplinks[DCCP_MAX_PATHS])
{
	return uplinks_list(((struct loop *)context)->links, peer, via, uplinks);
}

static void open_tuple(void *context, const struct account *account, struct tuple *tuple,
		       uint32_t device)
{
	ipc_server_open_tuple(((struct loop *)context)->server, account, tuple, device);
}

static bool admits_subflow(void *context, const struct account *account)
{
	const struct ipc_server *server = ((struct loop *)context)->server;

	return server && ipc_server_admits_subflow(server, account);
}

static void on_random(void *context, void *bytes, size_t length)
{
	(void)context;
	random_fill(bytes, length);
}

static void describe(void *context, char *text, size_t size)
{
	const struct stack_stats *stats = stack_stats(((struct loop *)context)->stack);

	(void)snprintf(text, size, "connections: %" PRIu64 ", listeners: %" PRIu64,
		       stats->connections, stats->listeners);
}

/* ---- Passes ---- */

static bool run_events(struct loop *loop)
{
	nanos deadline = min_u64(stack_deadline(loop->stack), loop->stop_deadline);
	nanos now = clock_now();

	if (deadline <= now || ipc_server_pending(loop->server) || links_have_looped(loop->links))
		return event_base_loop(loop->base, EVLOOP_ONCE | EVLOOP_NONBLOCK) == 0;
	return alarm_ring_by(&loop->alarm, deadline, now) &&
	       event_base_loop(loop->base, EVLOOP_ONCE) == 0;
}

static void run_pass(struct loop *loop)
{
	nanos now;

	if (!run_events(loop)) {
		log_error("the event loop failed: %s", strerror(errno));
		loop->failed = true;
		return;
	}
	now = clock_now();
	links_deliver_looped(loop->links, now);
	stack_run(loop->stack, now);
	ipc_server_flush(loop->server);
	links_flush(loop->links);
}

/* ---- Signals and stopping ---- */

static void stop(struct loop *loop, int number)
{
	nanos now = clock_now();

	if (loop->stop_deadline != NEVER) {
		loop->stop_deadline = now;
		return;
	}
	log_info("stopping on %s; connections to close: %" PRIu64,
		 number == SIGTERM ? "SIGTERM" : "SIGINT", stack_stats(loop->stack)->connections);
	loop->stop_deadline = now + loop->configuration->shutdown_timeout * MILLISECOND;
	service_stopping(loop->service);
	ipc_server_shutdown(loop->server);
}

static void on_signal(evutil_socket_t number, short what, void *context)
{
	struct loop *loop = context;
	struct reload_outcome outcome; /* it is logged, and nobody else waits for it */

	(void)what;
	if (number != SIGHUP)
		stop(loop, number);
	else if (loop->stop_deadline == NEVER)
		(void)ipc_server_reload(loop->server, &outcome);
}

static bool is_over(const struct loop *loop)
{
	uint64_t open;

	if (loop->failed || loop->stop_deadline == NEVER)
		return loop->failed;
	open = stack_stats(loop->stack)->connections;
	if (clock_now() < loop->stop_deadline)
		return open == 0 && ipc_server_idle(loop->server);
	if (open > 0)
		log_warning("waiting no longer; connections to reset: %" PRIu64, open);
	return true;
}

/* Some outlive their programs, lingering or closing, and their peers must hear of it too. */
static void reset_connections(struct loop *loop)
{
	for (struct conn *conn = stack_conn_after(loop->stack, 0); conn;
	     conn = stack_conn_after(loop->stack, conn_id(conn)))
		conn_abort(conn, "dccpd is stopping");
	stack_run(loop->stack, clock_now());
	links_flush(loop->links);
}

static void close_all(struct loop *loop)
{
	if (loop->server) {
		ipc_server_free(loop->server);
		reset_connections(loop);
	}
	network_close(&loop->network);
	captures_close(&loop->captures);
	if (loop->stack)
		stack_free(loop->stack);
	links_free(loop->links);
	service_free(loop->service);
	alarm_close(&loop->alarm);
	for (size_t i = 0; i < ARRAY_SIZE(loop->signals); i++)
		if (loop->signals[i])
			event_free(loop->signals[i]);
	if (loop->base)
		event_base_free(loop->base);
}

/* ---- Starting ---- */

static void on_libevent_log(int severity, const char *message)
{
	log_limited(severity >= EVENT_LOG_WARN ? LOG_LEVEL_WARNING : LOG_LEVEL_DEBUG,
		    "libevent: %s", message);
}

static bool open_events(struct loop *loop)
{
	struct event_config *config = event_config_new();

	if (!config)
		return false;
	event_set_log_callback(on_libevent_log);
	if (event_config_set_flag(config, EVENT_BASE_FLAG_NOLOCK) == 0)
		loop->base = event_base_new_with_config(config);
	event_config_free(config);
	if (!loop->base)
		return false;
	for (size_t i = 0; i < ARRAY_SIZE(handled_signals); i++) {
		loop->signals[i] = evsignal_new(loop->base, handled_signals[i], on_signal, loop);
		if (!loop->signals[i] || evsignal_add(loop->signals[i], NULL) < 0)
			return false;
	}
	loop->service = service_new(loop->base, describe, loop);
	return loop->service && alarm_open(&loop->alarm, loop->base, NULL, NULL);
}

static bool open_core(struct loop *loop)
{
	const struct link_receiver receiver = { .context = loop,
						.packet = on_packet,
						.path_error = on_path_error,
						.failed = on_link_failed,
						.find_user = find_user };
	const struct stack_driver driver = { .context = loop,
					     .random = on_random,
					     .output = on_output,
					     .tuple_ended = on_tuple_ended,
					     .find_uplinks = find_uplinks,
					     .open_tuple = open_tuple,
					     .admits_subflow = admits_subflow };

	loop->links = links_new(&receiver);
	loop->stack = stack_new(&driver, &loop->configuration->limits.stack);
	return loop->links && loop->stack;
}

static bool open_links(struct loop *loop)
{
	const struct configuration *configuration = loop->configuration;

	return links_start_tun(loop->links, loop->base, &configuration->tun, random_fill) &&
	       links_start_host(loop->links, loop->base, &configuration->host) &&
	       links_start_udp(loop->links, loop->base, &configuration->udp);
}

static bool open_server(struct loop *loop, int inherited_fd, uid_t owner)
{
	const struct configuration *configuration = loop->configuration;
	struct socket_setup setup = {
		.inherited_fd = inherited_fd,
		.path = configuration->socket,
		.mode = configuration->socket_mode,
		.owner = owner,
		.owner_is_dedicated = strcmp(configuration->user, DEFAULT_USER) == 0,
		.needs_group = strcmp(configuration->socket_group, DEFAULT_GROUP) != 0,
	};

	if (!identity_find_group(configuration->socket_group, &setup.group))
		setup.group = NO_GROUP;
	loop->server =
		ipc_server_open(loop->base, loop->stack, loop->links, &loop->captures, &setup);
	return loop->server != NULL;
}

static bool open_all(struct loop *loop)
{
	struct identity identity;
	int inherited_fd;

	if (!service_take_socket(SOCK_SEQPACKET, &inherited_fd) ||
	    !privileges_prepare(loop->configuration->user, &identity))
		return false;
	if (!open_events(loop) || !open_core(loop) || !closer_start()) {
		log_error("cannot start: %s", strerror(errno));
		return false;
	}
	if (!open_server(loop, inherited_fd, identity.user) || !open_links(loop))
		return false;
	loop->network = (struct network){ .links = loop->links, .stack = loop->stack };
	network_follow(&loop->network, loop->base, &identity);
	if (!privileges_drop(&identity))
		return false;
	spools_release();
	loop->reloader = (struct reloader){ loop->sources, loop->configuration, loop->stack,
					    loop->server, loop->service };
	reloader_start(&loop->reloader);
	log_info("ready at %s", ipc_server_path(loop->server));
	service_ready(loop->service);
	return true;
}

bool loop_run(struct sources *sources, struct configuration *configuration)
{
	struct loop loop = { .sources = sources,
			     .configuration = configuration,
			     .stop_deadline = NEVER };

	spools_hold(); /* a thread that started now would keep the privileges */
	log_never_block();
	loop.failed = !open_all(&loop);
	while (!is_over(&loop))
		run_pass(&loop);
	close_all(&loop);
	return !loop.failed;
}
