#include "daemon_rig.h"

#include "common/log.h"
#include "ipc/capture.h"
#include "ipc/client.h"
#include "link/link.h"

#include <event2/event.h>
#include <unistd.h>

#define MAX_PASSES 24
#define MAX_DEADLINES 8

const struct ip_address rig_v4 = { { [10] = 0xff, 0xff, 192, 0, 2, 1 } };
const struct ip_address rig_v6 = { { 0x20, 0x01, 0x0d, 0xb8, [15] = 1 } };

static struct {
	char directory[32];
	char path[48];
	struct event_base *base;
	struct links *links;

	nanos now;
	uint64_t random;
	struct stack *stack;
	struct ipc_server *server;
	struct captures captures;
} rig = { .directory = "/tmp/dccpd-fuzz-XXXXXX" };

/* The linker's --wrap gives the server this clock. libevent and libFuzzer keep the real one. */
int virtual_clock(clockid_t clock, struct timespec *now) __asm__("__wrap_clock_gettime");
int virtual_clock(clockid_t clock, struct timespec *now)
{
	if (clock != CLOCK_MONOTONIC || !rig.stack)
		return timespec_get(now, TIME_UTC) ? 0 : -1;
	*now = (struct timespec){ (time_t)(rig.now / SECOND), (long)(rig.now % SECOND) };
	return 0;
}

/* ---- The link ---- */

static int route(const struct link *link, struct tuple *tuple, uint32_t *mtu)
{
	tuple->local = ip_is_v4(&tuple->remote) ? rig_v4 : rig_v6;
	*mtu = link->mtu;
	return 0;
}

static void discard(struct link *link, const struct outgoing *packet)
{
	(void)link;
	require_readable(packet->payload, packet->payload_length);
}

static void do_nothing(struct link *link)
{
	(void)link;
}

static void on_packet(void *context, const struct incoming *packet, nanos now)
{
	(void)context;
	capture_incoming(&rig.captures, packet);
	if (rig.stack)
		stack_input(rig.stack, packet, now);
}

static uint32_t find_user(void *context, const struct tuple *tuple)
{
	(void)context;
	return tuple->local_port;
}

static void on_output(void *context, const struct outgoing *packet)
{
	(void)context;
	capture_outgoing(&rig.captures, packet);
	links_output(rig.links, packet);
}

static void on_random(void *context, void *bytes, size_t length)
{
	(void)context;
	predictable_bytes(&rig.random, bytes, length);
}

/* ---- The loop ---- */

static void remove_directory(void)
{
	(void)rmdir(rig.directory);
}

void rig_prepare(void)
{
	static const struct link_kind kind = { .name = "void",
					       .route = route,
					       .output = discard,
					       .flush = do_nothing,
					       .close = do_nothing };
	static const struct link_receiver receiver = { .packet = on_packet,
						       .find_user = find_user };
	static struct link link;

	if (rig.base)
		return;
	link = (struct link){
		.kind = &kind, .name = "void", .mtu = 1500, .addresses = { { rig_v4, rig_v6 }, 2 }
	};
	log_set_level(LOG_LEVEL_ERROR);
	REQUIRE(mkdtemp(rig.directory) && atexit(remove_directory) == 0);
	(void)snprintf(rig.path, sizeof(rig.path), "%s/socket", rig.directory);
	rig.base = event_base_new();
	rig.links = links_new(&receiver);
	REQUIRE(rig.base && rig.links && links_add(rig.links, &link));
}

void rig_start(void)
{
	static const struct stack_driver driver = { .random = on_random, .output = on_output };
	static const struct stack_limits limits = STACK_LIMIT_DEFAULTS;
	struct ipc_limits ipc_limits = { .max_clients = 12, .request_timeout = 3600 * 1000 };
	struct socket_setup setup = { .inherited_fd = -1,
				      .path = rig.path,
				      .mode = 0600,
				      .owner = geteuid(),
				      .group = getegid() };

	rig.now = 1000 * SECOND;
	rig.random = 1;
	rig.stack = stack_new(&driver, &limits);
	REQUIRE(rig.stack);
	rig.server = ipc_server_open(rig.base, rig.stack, rig.links, &rig.captures, &setup);
	REQUIRE(rig.server);
	ipc_server_set_limits(rig.server, &ipc_limits);
}

static void run_pass(void)
{
	REQUIRE(event_base_loop(rig.base, EVLOOP_ONCE | EVLOOP_NONBLOCK) >= 0);
	rig.now += 100 * MICROSECOND;
	links_deliver_looped(rig.links, rig.now);
	stack_run(rig.stack, rig.now);
	ipc_server_flush(rig.server);
	links_flush(rig.links);
}

void rig_settle(void)
{
	run_pass(); /* a new client is accepted in one pass, and read in the next */
	for (int i = 0; i < MAX_PASSES; i++) {
		run_pass();
		if (stack_deadline(rig.stack) > rig.now && !ipc_server_pending(rig.server) &&
		    !links_have_looped(rig.links))
			break;
	}
}

void rig_wait(nanos span)
{
	nanos end = rig.now + span;

	for (int i = 1; rig.now < end; i++) {
		rig.now = i < MAX_DEADLINES ? clamp_u64(stack_deadline(rig.stack), rig.now, end)
					    : end;
		rig_settle();
	}
}

void rig_shut_down(void)
{
	if (rig.server->acceptor)
		ipc_server_shutdown(rig.server);
}

void rig_stop(bool clients_left)
{
	for (int i = 0; clients_left && !ipc_server_idle(rig.server); i++) {
		REQUIRE(i < MAX_PASSES);
		rig_settle();
	}
	ipc_server_free(rig.server);
	stack_run(rig.stack, rig.now);
	captures_close(&rig.captures);
	stack_free(rig.stack);
	rig.stack = NULL;
	links_deliver_looped(rig.links, rig.now);
}

nanos rig_now(void)
{
	return rig.now;
}

uint64_t rig_instance(void)
{
	return rig.server->instance;
}

int rig_connect(void)
{
	const struct sockaddr_un *address = &rig.server->file.address;
	int fd;

	if (!rig.server->acceptor)
		return -1;
	fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	REQUIRE(fd >= 0 && connect(fd, (const struct sockaddr *)address, sizeof(*address)) == 0);
	return fd;
}
