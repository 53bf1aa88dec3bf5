#include "proxy/channel_internal.h"

#include "common/clock.h"
#include "common/macros.h"

#include <errno.h>
#include <stdio.h>

/* A new attempt finds a returning peer sooner than a long back-off of Requests or of data would. */
#define CONNECT_TIMEOUT_MS 3000
#define PEER_TIMEOUT_MS 10000

/* The daemon's queue holds `latency` of a 250 Mbit/s stream. Past that, the backlog takes over. */
#define QUEUE_BYTES_PER_MS (250000 / 8)
#define QUEUE_MIN_BYTES (UINT64_C(256) * 1024)
#define QUEUE_MAX_BYTES (UINT64_C(16) * 1024 * 1024)

static uint32_t own_latency_ms(const struct relay_config *config)
{
	return config->latency_ms ? config->latency_ms : LATENCY_DEFAULT_MS;
}

static int64_t queue_size(uint64_t latency_ms)
{
	return (int64_t)clamp_u64(latency_ms * QUEUE_BYTES_PER_MS, QUEUE_MIN_BYTES,
				  QUEUE_MAX_BYTES);
}

/* Keeps the library's last words, which later calls may overwrite. */
static const char *last_error(void)
{
	static char text[512];

	(void)snprintf(text, sizeof(text), "%s", dccp_last_error());
	return text;
}

struct dccp_socket *channel_socket(const struct relay_config *config)
{
	struct dccp_socket *socket = dccp_open(DCCP_NONBLOCK);

	if (!socket)
		return NULL;
	if (dccp_set_option(socket, DCCP_OPT_SERVICE, FRAMING_SERVICE) < 0 ||
	    dccp_set_option(socket, DCCP_OPT_CONNECT_TIMEOUT, CONNECT_TIMEOUT_MS) < 0 ||
	    dccp_set_option(socket, DCCP_OPT_PEER_TIMEOUT, PEER_TIMEOUT_MS) < 0 ||
	    dccp_set_option(socket, DCCP_OPT_SEND_QUEUE, queue_size(own_latency_ms(config))) < 0 ||
	    dccp_url_apply(config->dccp.url, socket) < 0) {
		dccp_close(socket);
		return NULL;
	}
	return socket;
}

void channel_follow(struct channel *channel, const struct settings *settings)
{
	const struct relay_config *config = channel->group->config;
	uint64_t latency_ms = min_u64(settings->latency_ms, LATENCY_MAX_MS);
	int64_t size;

	if (config->latency_ms || !latency_ms || latency_ms * MILLISECOND == channel->latency)
		return;
	channel->latency = latency_ms * MILLISECOND;
	/* A size from the URL stays. If resizing fails, the backlog makes up for it. */
	if (dccp_get_option(channel->socket, DCCP_OPT_SEND_QUEUE, &size) == 0 &&
	    size == queue_size(LATENCY_DEFAULT_MS))
		(void)dccp_set_option(channel->socket, DCCP_OPT_SEND_QUEUE, queue_size(latency_ms));
}

static void count_daemon_drops(struct dccp_socket *socket, struct counters *counters)
{
	struct dccp_info info;

	if (dccp_get_info(socket, &info, sizeof(info)) < 0)
		return;
	counters->dropped_packets.expired += info.dropped_expired;
	counters->dropped_packets.queue_full += info.dropped_queue_full;
	counters->dropped_packets.too_large += info.dropped_too_large;
	counters->dropped_packets.unsent_at_close += info.dropped_at_close;
	counters->dropped_packets.lost += info.lost;
	counters->dropped_packets.rejected_by_peer += info.rejected_by_peer;
	counters->dropped_packets.input_overflow += info.dropped_receive_queue;
}

static void disconnect(struct channel *channel)
{
	if (channel->readable)
		event_free(channel->readable);
	if (channel->writable)
		event_free(channel->writable);
	if (channel->state >= CHANNEL_OPEN)
		count_daemon_drops(channel->socket, &channel->group->counters);
	if (channel->socket)
		dccp_close(channel->socket);
	reassembly_reset(&channel->reassembly);

	channel->state = CHANNEL_CLOSED;
	channel->socket = NULL;
	channel->readable = channel->writable = NULL;
	channel->is_blocked = channel->heard_settings = false;
	channel->packer = (struct packer){ 0 };
	channel->backlog.first_sent = 0;
}

static void end(struct channel *channel, const char *why, nanos now)
{
	if (why)
		channel->group->counters.connections_failed++;
	disconnect(channel);
	channel->callbacks->ended(channel->owner, why, now);
}

static const char *fail(struct channel *channel, const char *why)
{
	channel->group->counters.connections_failed++;
	disconnect(channel);
	return why;
}

static void on_readable(evutil_socket_t fd, short what, void *argument)
{
	struct channel *channel = argument;
	nanos now = clock_now();
	int error = channel_receive(channel, now);

	(void)fd, (void)what;
	if (error)
		end(channel, error == EPIPE ? NULL : last_error(), now);
}

static void become_open(struct channel *channel, nanos now)
{
	channel->opened = now;
	channel->state = CHANNEL_OPEN;
	channel->group->counters.connections++;
}

static void continue_handshake(struct channel *channel, nanos now)
{
	if (dccp_connect_result(channel->socket) < 0) {
		if (errno != EINPROGRESS || event_add(channel->writable, NULL) < 0)
			end(channel, last_error(), now);
		return;
	}
	if (event_add(channel->readable, NULL) < 0) {
		end(channel, "out of memory", now);
		return;
	}
	become_open(channel, now);
	if (now - channel->began < HANDSHAKE_ALLOWANCE)
		channel->epoch = now;
	channel_flush(channel, now);
	channel->callbacks->opened(channel->owner);
}

static void on_writable(evutil_socket_t fd, short what, void *argument)
{
	struct channel *channel = argument;

	(void)fd, (void)what;
	channel->is_blocked = false;
	if (channel->state == CHANNEL_CONNECTING)
		continue_handshake(channel, clock_now());
	else
		channel_flush(channel, clock_now());
}

static bool make_events(struct channel *channel)
{
	struct event_base *base = channel->group->base;
	int fd = dccp_fd(channel->socket);

	channel->readable = event_new(base, fd, EV_READ | EV_PERSIST, on_readable, channel);
	channel->writable = event_new(base, fd, EV_WRITE, on_writable, channel);
	return channel->readable && channel->writable;
}

const char *channel_connect(struct channel *channel, const struct sockaddr_storage *address,
			    nanos now)
{
	channel->is_caller = true;
	channel->opened = 0;
	channel->began = now;
	channel->socket = channel_socket(channel->group->config);
	if (!channel->socket)
		return fail(channel, last_error());
	if (dccp_connect(channel->socket, (const struct sockaddr *)address, sizeof(*address)) < 0 &&
	    errno != EINPROGRESS)
		return fail(channel, last_error());
	if (!make_events(channel) || event_add(channel->writable, NULL) < 0)
		return fail(channel, "out of memory");
	channel->state = CHANNEL_CONNECTING;
	return NULL;
}

const char *channel_adopt(struct channel *channel, struct dccp_socket *socket, nanos now)
{
	channel->socket = socket;
	if (!make_events(channel) || event_add(channel->readable, NULL) < 0)
		return fail(channel, "out of memory");
	become_open(channel, now);
	return NULL;
}

void channel_shut_down(struct channel *channel)
{
	channel->state = CHANNEL_CLOSING;
	/* It fails only if the connection is over, which the reader is about to learn. */
	(void)dccp_shutdown(channel->socket);
}

void channel_finish(struct channel *channel, nanos now)
{
	channel->is_finishing = true;
	channel_flush(channel, now);
}

void channel_init(struct channel *channel, struct channel_group *group,
		  const struct channel_callbacks *callbacks, void *owner)
{
	*channel = (struct channel){
		.group = group,
		.callbacks = callbacks,
		.owner = owner,
		.backlog.pool = &group->backlogs,
		.latency = own_latency_ms(group->config) * MILLISECOND,
	};
	reassembly_init(&channel->reassembly, &group->partials);
}

void channel_release(struct channel *channel)
{
	channel->group->counters.dropped.no_connection += backlog_expire(&channel->backlog, NEVER);
	disconnect(channel);
}

void channel_group_init(struct channel_group *group, struct event_base *base,
			const struct relay_config *config)
{
	*group = (struct channel_group){ .base = base, .config = config };
	reassembly_pool_init(&group->partials, &group->counters);
}

void channel_group_release(struct channel_group *group)
{
	backlog_pool_release(&group->backlogs);
	reassembly_pool_release(&group->partials);
}
