#include "tools/dccpperf/session.h"

#include "common/cli.h"
#include "common/macros.h"

#include <inttypes.h>
#include <sys/random.h>

#define LONGEST_SETUP (120 * SECOND)
#define LONGEST_ENDING (60 * SECOND)
#define LONGEST_REFUSING (2 * SECOND) /* time to repeat why a test has failed */

bool session_succeeded(const struct session *session)
{
	return session->traffic->phase == PHASE_FINISH;
}

static void on_timer(int fd, short what, void *context)
{
	struct session *session = context;
	nanos now = dccp_now(),
	      limit = min_u64(session->last_heard + PEER_TIMEOUT, session->expiry);

	(void)fd;
	(void)what;
	if (!session->is_over && now < limit) {
		timer_set(session->timer, limit - now);
		return;
	}
	traffic_fail(session->traffic,
		     now < session->expiry ? "the client fell silent" : "the client took too long");
	session->on_over(session);
}

static void welcome(struct session *session)
{
	struct message message = { .type = MESSAGE_WELCOME, .ticket.token = session->token };

	stream_say(session->control, &message);
}

static void obey(struct session *session, const struct query *query)
{
	struct traffic *traffic = session->traffic;

	if (query->phase > PHASE_FINISH)
		traffic_fail(traffic, "the client asked for an unknown phase");
	else if (query->phase > PHASE_SETUP && !traffic_is_complete(traffic))
		traffic_fail(traffic, "the client started before its connections had joined");
	if (*traffic->problem)
		return;
	if (query->phase > PHASE_SETUP && traffic->phase == PHASE_SETUP)
		session->expiry = dccp_now() + traffic->spec.duration + LONGEST_ENDING;
	traffic->correction = query->offset;
	traffic_advance(traffic, (enum phase)query->phase);
	if (query->interval > session->interval) {
		session->interval = query->interval;
		traffic_end_interval(traffic);
	}
}

static void on_control_message(struct stream *stream, const struct message *message)
{
	struct session *session = stream->owner;
	struct traffic *traffic = session->traffic;

	if (message->type == MESSAGE_HELLO)
		welcome(session);
	if (message->type != MESSAGE_QUERY)
		return;
	session->last_heard = dccp_now();
	obey(session, &message->query);
	if (*traffic->problem) {
		stream_refuse(stream, traffic->problem);
		session->expiry = min_u64(session->expiry, session->last_heard + LONGEST_REFUSING);
		timer_set(session->timer, 0);
		return;
	}

	struct message answer = { .type = MESSAGE_STATUS,
				  .status = { message->query.asked, session->last_heard,
					      traffic_phase_reached(traffic), session->interval,
					      *traffic_tally(traffic) } };

	stream_say(stream, &answer);
}

static void on_data_end(struct stream *stream, const char *problem)
{
	struct session *session = stream->owner;

	traffic_fail(session->traffic, problem ? problem : "the client left");
}

static void on_control_end(struct stream *stream, const char *problem)
{
	struct session *session = stream->owner;

	on_data_end(stream, problem);
	session->is_over = true;
	timer_set(session->timer, 0);
}

static void confirm_join(struct stream *stream)
{
	stream_say(stream, &(struct message){ .type = MESSAGE_JOINED });
}

static void on_data_message(struct stream *stream, const struct message *message)
{
	if (message->type == MESSAGE_JOIN)
		confirm_join(stream);
}

bool session_join(struct session *session, struct stream *stream, uint64_t index)
{
	static const struct stream_handlers handlers = { on_data_message, on_data_end };

	if (!traffic_join(session->traffic, stream, index))
		return false;
	stream->handlers = &handlers;
	stream->owner = session;
	confirm_join(stream);
	return true;
}

static void name_client(struct session *session)
{
	struct sockaddr_storage peer;
	struct ip_address address;
	uint16_t port;

	if (dccp_peer_address(session->control->socket, &peer) == 0 &&
	    address_from_sockaddr((struct sockaddr *)&peer, sizeof(peer), &address, &port) == 0)
		(void)endpoint_format(&address, port, session->client);
}

static void discard(struct session *session)
{
	traffic_free(session->traffic);
	stream_free(session->control);
	event_discard(session->timer);
	free(session);
}

struct session *session_new(struct event_base *base, struct stream *control,
			    const struct test_spec *spec)
{
	static const struct stream_handlers handlers = { on_control_message, on_control_end };
	struct session *session = calloc(1, sizeof(*session));

	if (!session)
		return NULL;
	session->traffic = traffic_new(base, spec, spec->flags & SPEC_REVERSE);
	session->timer = evtimer_new(base, on_timer, session);
	if (!session->traffic || !session->timer ||
	    getrandom(&session->token, sizeof(session->token), 0) != sizeof(session->token)) {
		discard(session);
		return NULL;
	}
	session->control = control;
	control->handlers = &handlers;
	control->owner = session;
	session->last_heard = dccp_now();
	session->expiry = session->last_heard + LONGEST_SETUP;
	timer_set(session->timer, PEER_TIMEOUT);
	name_client(session);
	welcome(session);
	return session;
}

void session_free(struct session *session)
{
	const struct traffic *traffic = session->traffic;

	if (session_succeeded(session))
		log_limited(LOG_LEVEL_INFO, "%s: %s %" PRIu64 " datagrams of %" PRIu64 " bytes",
			    session->client, traffic->sender ? "sent" : "received",
			    traffic->sender ? traffic->tally.left : traffic->tally.received,
			    traffic->spec.size);
	else
		log_limited(LOG_LEVEL_WARNING, "%s: %s", session->client, traffic->problem);
	discard(session);
}
