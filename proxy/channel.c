/* A channel's connections, from the first Request to the close. */
#include "proxy/channel_internal.h"

#include "common/clock.h"
#include "common/macros.h"

#include <errno.h>

const char channel_closed_normally[] = "closed";

const char *channel_last_error(const struct channel *channel)
{
	static char text[640];
	struct dccp_socket *socket = channel->session.socket;
	size_t length;

	(void)snprintf(text, sizeof(text), "%s", dccp_last_error());
	length = strlen(text);
	if (socket && errno == ECONNREFUSED &&
	    dccp_reset_code(socket, NULL, 0) == DCCP_RESET_BAD_SERVICE_CODE)
		(void)snprintf(text + length, sizeof(text) - length,
			       "; it also differs if only one end has a key or framing=plain");
	return text;
}

const struct dccp_info *channel_sample(struct channel *channel)
{
	struct counters *counters = &channel->group->counters;
	struct dccp_info *last = &channel->session.info, info;

	if (channel->state < CHANNEL_OPEN ||
	    dccp_get_info(channel->session.socket, &info, sizeof(info)) < 0)
		return NULL;
#define NEWS(field) (info.field - min_u64(last->field, info.field))
	counters->dccp_out_bytes += NEWS(bytes_sent);
	counters->packets_sent += NEWS(datagrams_sent);
	counters->dropped_packets.expired += NEWS(dropped_expired);
	counters->dropped_packets.queue_full += NEWS(dropped_queue_full);
	counters->dropped_packets.too_large += NEWS(dropped_too_large);
	counters->dropped_packets.unsent_at_close += NEWS(dropped_at_close);
	counters->dropped_packets.lost += NEWS(lost);
	counters->dropped_packets.rejected_by_peer += NEWS(rejected_by_peer);
	counters->dropped_packets.input_overflow += NEWS(dropped_receive_queue);
#undef NEWS
	*last = info;
	return last;
}

static void disconnect(struct channel *channel)
{
	struct session *session = &channel->session;
	struct event *events[] = { session->readable, session->writable, session->alarm };

	for (size_t i = 0; i < ARRAY_SIZE(events); i++)
		if (events[i])
			event_free(events[i]);
	(void)channel_sample(channel);
	if (session->socket)
		dccp_close(session->socket);
	dtls_free(session->dtls);
	repair_reset(&channel->repair);
	reassembly_reset(&channel->reassembly);
	order_reset(&channel->order);

	*session = (struct session){ 0 };
	channel->state = CHANNEL_CLOSED;
	channel->backlog.first_sent = 0;
}

static const char *fail(struct channel *channel, const char *why)
{
	channel->group->counters.connections_failed++;
	disconnect(channel);
	return why;
}

static void end(struct channel *channel, const char *why, nanos now)
{
	if (channel->order.count > 0) { /* no repair can come now */
		order_run(&channel->order, NEVER);
		channel->callbacks->delivered(channel->owner, now);
	}
	if (why == channel_closed_normally) {
		disconnect(channel);
		channel->callbacks->ended(channel->owner, NULL, now);
	} else {
		channel->callbacks->ended(channel->owner, fail(channel, why), now);
	}
}

static nanos next_alarm(struct channel *channel, nanos now)
{
	nanos timeout;

	if (channel->state != CHANNEL_SECURING)
		return min_u64(order_deadline(&channel->order), channel_question_time(channel));
	timeout = min_u64(dtls_timeout(channel->session.dtls), DTLS_MAX_RESEND);
	return min_u64(now + timeout, channel->session.handshake_limit);
}

/* Ends every callback from the loop. An alarm is never put off: ringing early costs less. */
static void conclude(struct channel *channel, const char *why, nanos now)
{
	struct session *session = &channel->session;
	nanos due = why ? NEVER : next_alarm(channel, now);

	if (due != NEVER && (session->alarm_time == 0 || due < session->alarm_time)) {
		struct timeval wait = clock_timeval(due - min_u64(due, now));

		session->alarm_time = due;
		if (evtimer_add(session->alarm, &wait) < 0)
			why = "out of memory";
	}
	if (why)
		end(channel, why, now);
}

static void on_alarm(evutil_socket_t fd, short what, void *argument)
{
	struct channel *channel = argument;
	nanos now = clock_now();
	const char *why = NULL;

	(void)fd, (void)what;
	channel->session.alarm_time = 0;
	if (channel->state == CHANNEL_SECURING)
		why = channel_continue_handshake(channel, NULL, now);
	if (order_deadline(&channel->order) <= now) {
		order_run(&channel->order, now);
		channel->callbacks->delivered(channel->owner, now);
	}
	if (channel_question_time(channel) <= now)
		channel_send_settings(channel, now);
	conclude(channel, why, now);
}

static void on_readable(evutil_socket_t fd, short what, void *argument)
{
	nanos now = clock_now();

	(void)fd, (void)what;
	conclude(argument, channel_receive(argument, now), now);
}

const char *channel_become_open(struct channel *channel, nanos now)
{
	const char *why = channel->callbacks->opened(channel->owner);

	if (why) {
		(void)dccp_abort(channel->session.socket, why); /* or it is over anyway */
		return why;
	}
	channel->opened = now;
	channel->state = CHANNEL_OPEN;
	channel->group->counters.connections++;
	if (channel_is_caller(channel) && now < channel->allowance_end)
		channel->epoch = now;
	channel_begin_settings(channel, now);
	channel_flush(channel, now);
	return NULL;
}

static const char *continue_connecting(struct channel *channel, nanos now)
{
	struct session *session = &channel->session;

	if (channel_is_caller(channel) && dccp_connect_result(session->socket) < 0) {
		if (errno == EINPROGRESS && event_add(session->writable, NULL) == 0)
			return NULL;
		return channel_last_error(channel);
	}
	if (event_add(session->readable, NULL) < 0)
		return "out of memory";
	if (channel->group->config->credentials)
		return channel_start_handshake(channel, now);
	return channel_become_open(channel, now);
}

static void on_writable(evutil_socket_t fd, short what, void *argument)
{
	struct channel *channel = argument;
	nanos now = clock_now();

	(void)fd, (void)what;
	channel->session.is_blocked = false;
	if (channel->state == CHANNEL_CONNECTING)
		conclude(channel, continue_connecting(channel, now), now);
	else
		channel_flush(channel, now);
}

static const char *watch_socket(struct channel *channel)
{
	struct session *session = &channel->session;
	struct event_base *base = channel->group->base;
	int fd = dccp_fd(session->socket);

	session->readable = event_new(base, fd, EV_READ | EV_PERSIST, on_readable, channel);
	session->writable = event_new(base, fd, EV_WRITE, on_writable, channel);
	session->alarm = evtimer_new(base, on_alarm, channel);
	if (!session->readable || !session->writable || !session->alarm ||
	    event_add(session->writable, NULL) < 0)
		return fail(channel, "out of memory");
	channel->state = CHANNEL_CONNECTING;
	return NULL;
}

const char *channel_connect(struct channel *channel, const struct sockaddr_storage *address,
			    nanos now)
{
	struct dccp_socket *socket = channel_socket(channel->group->config);

	channel->opened = 0;
	if (!channel->began)
		channel->allowance_end = now + HANDSHAKE_ALLOWANCE;
	channel->began = now;
	channel->session.socket = socket;
	if (!socket ||
	    (dccp_connect(socket, (const struct sockaddr *)address, sizeof(*address)) < 0 &&
	     errno != EINPROGRESS))
		return fail(channel, channel_last_error(channel));
	return watch_socket(channel);
}

const char *channel_adopt(struct channel *channel, struct dccp_socket *socket, nanos now)
{
	const char *why;

	channel->began = now;
	channel->allowance_end = now + HANDSHAKE_ALLOWANCE;
	channel->session.socket = socket;
	why = watch_socket(channel);
	if (!why)
		event_active(channel->session.writable, EV_WRITE, 0);
	return why;
}

void channel_shut_down(struct channel *channel)
{
	if (channel->session.dtls)
		dtls_say_goodbye(channel->session.dtls);
	channel->state = CHANNEL_CLOSING;
	/* It fails only if the connection is over, which the reader is about to learn. */
	(void)dccp_shutdown(channel->session.socket);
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
		.latency = channel_own_latency_ms(group->config) * MILLISECOND,
		.order = { .pool = &group->held, .deliver = callbacks->deliver, .owner = owner },
	};
	repair_init(&channel->repair, &group->backlogs);
	reassembly_init(&channel->reassembly, &group->partials);
}

void channel_release(struct channel *channel)
{
	channel->group->counters.dropped.no_connection += backlog_expire(&channel->backlog, NEVER);
	if (channel->state == CHANNEL_OPEN && channel->session.dtls)
		dtls_say_goodbye(channel->session.dtls);
	disconnect(channel);
}

void channel_group_init(struct channel_group *group, struct event_base *base,
			const struct relay_config *config)
{
	size_t third = config->max_memory / 3;

	*group = (struct channel_group){
		.base = base,
		.config = config,
		.backlogs.max_blocks = 2 * third / BACKLOG_BLOCK_SIZE,
		.held = { .counters = &group->counters, .max_bytes = third },
	};
	reassembly_pool_init(&group->partials, &group->counters);
}

void channel_group_release(struct channel_group *group)
{
	backlog_pool_release(&group->backlogs);
	reassembly_pool_release(&group->partials);
}
