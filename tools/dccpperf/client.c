/*
 * The client leads, and the server only answers. Every question states where the test should be by
 * now, and every answer has counts since the start. So the heartbeat, which asks the present
 * question again, is all the repair of loss that is needed. Each answer also bounds the offset
 * between the clocks.
 */
#include "tools/dccpperf/dccpperf.h"

#include "common/cli.h"
#include "common/macros.h"
#include "tools/dccpperf/dialer.h"
#include "tools/dccpperf/report.h"

#define HEARTBEAT (250 * MILLISECOND)
#define CLOSING_HEARTBEAT (50 * MILLISECOND)
#define IDLE_EXCHANGES 8 /* to compare clocks before the load starts */
#define STRAGGLER_WAIT SECOND

struct client {
	struct event_base *base;
	const struct arguments *arguments;
	struct stream *control;
	struct traffic *traffic;
	struct dialer dialer;
	struct offset offset;
	struct report report;
	struct inquiry inquiry; /* for the CCID */
	struct event *heartbeat, *interval_timer;

	bool is_welcome, is_open, is_time_up, is_done;
	unsigned idle_exchanges;
	uint64_t interval, reported_interval;
	nanos began, opened, last_heard;
	uint64_t last_received;
	nanos last_progress;
};

static void fail(struct client *client, const char *problem)
{
	traffic_fail(client->traffic, problem);
	(void)event_base_loopbreak(client->base);
}

static void ask(struct client *client)
{
	struct message message = { .type = MESSAGE_HELLO, .spec = client->arguments->spec };

	if (client->is_welcome) {
		message.type = MESSAGE_QUERY;
		message.query =
			(struct query){ dccp_now(), client->traffic->phase, client->interval,
					(uint64_t)client->offset.estimate };
	}
	stream_say(client->control, &message);
}

static void on_heartbeat(int fd, short what, void *context)
{
	struct client *client = context;

	(void)fd;
	(void)what;
	if (*client->traffic->problem || dccp_now() - client->last_heard > PEER_TIMEOUT) {
		fail(client, client->is_welcome ? "the server has stopped answering"
						: "no answer; is that dccpperf --listen?");
		return;
	}
	dialer_repeat(&client->dialer);
	ask(client);
	timer_set(client->heartbeat, client->is_time_up ? CLOSING_HEARTBEAT : HEARTBEAT);
}

static void await_interval(struct client *client, nanos elapsed)
{
	nanos interval = client->arguments->interval, duration = client->arguments->spec.duration;

	timer_set(client->interval_timer,
		  min_u64((elapsed / interval + 1) * interval, duration) - elapsed);
}

/* While the last one is unanswered, it grows instead. */
static void end_interval(struct client *client)
{
	if (client->reported_interval == client->interval)
		client->interval++;
	timer_set(client->heartbeat, 0);
}

static void on_interval(int fd, short what, void *context)
{
	struct client *client = context;
	nanos elapsed = dccp_now() - client->traffic->started;

	(void)fd;
	(void)what;
	client->is_time_up = elapsed >= client->arguments->spec.duration;
	if (!client->is_time_up)
		await_interval(client, elapsed);
	end_interval(client);
}

static void on_figures(void *owner, const struct dccp_info *info, const char *problem)
{
	struct client *client = owner;

	if (!info) {
		fail(client, problem);
		return;
	}
	report_opened(&client->report, info, client->opened - client->began);
	client->is_open = true;
	ask(client);
}

static void prepare(struct client *client)
{
	if (!client->opened && traffic_is_complete(client->traffic)) {
		client->opened = dccp_now();
		inquiry_start(&client->inquiry, client->control->socket);
	}
	if (!client->is_open)
		return;
	if (++client->idle_exchanges >= IDLE_EXCHANGES) {
		offset_hold(&client->offset);
		traffic_advance(client->traffic, PHASE_RUN);
		await_interval(client, 0);
	}
	ask(client);
}

/* Whether all that left has arrived, or else nothing has for long enough to call the rest lost. */
static bool has_settled(struct client *client, const struct tally *sender,
			const struct tally *receiver)
{
	nanos now = dccp_now();

	if (!sender->is_drained || receiver->received != client->last_received ||
	    !client->last_progress)
		client->last_progress = now;
	client->last_received = receiver->received;
	return sender->is_drained &&
	       (receiver->received >= sender->left ||
		now - client->last_progress > STRAGGLER_WAIT + client->offset.latest_round_trip);
}

static void on_status(struct client *client, const struct status *status)
{
	struct traffic *traffic = client->traffic;
	bool ends_interval = status->interval == client->interval &&
			     client->reported_interval < client->interval;

	offset_learn(&client->offset, status->asked, status->answered, dccp_now());
	traffic->correction = -(uint64_t)client->offset.estimate;
	if (traffic->phase == PHASE_SETUP) {
		prepare(client);
		return;
	}
	if (ends_interval)
		traffic_end_interval(traffic);

	const struct tally *ours = traffic_tally(traffic);
	const struct tally *sender = traffic->sender ? ours : &status->tally;
	const struct tally *receiver = traffic->sender ? &status->tally : ours;

	if (ends_interval) {
		client->reported_interval = client->interval;
		if (!report_interval(&client->report, sender, receiver))
			fail(client, "cannot write the report");
	}
	if (traffic_phase_reached(traffic) == PHASE_FINISH && status->phase == PHASE_FINISH) {
		if (!*traffic->problem && traffic->spec.busy > 0)
			report_take_paths(&client->report, traffic->streams[0]->socket);
		client->is_done = !*traffic->problem &&
				  report_total(&client->report, sender, receiver, &client->offset);
		if (!client->is_done)
			fail(client, "cannot write the report");
		(void)event_base_loopbreak(client->base);
	} else if (traffic->phase != PHASE_FINISH && client->is_time_up &&
		   client->reported_interval == client->interval &&
		   has_settled(client, sender, receiver)) {
		traffic_advance(traffic, PHASE_FINISH);
		ask(client);
	}
}

static void on_welcome(struct client *client, uint64_t token)
{
	client->is_welcome = true;
	client->dialer.traffic = client->traffic;
	client->dialer.url = client->arguments->url;
	client->dialer.token = token;
	if (dccp_peer_address(client->control->socket, &client->dialer.server) < 0) {
		fail(client, dccp_last_error());
		return;
	}
	dialer_start(&client->dialer);
	timer_set(client->heartbeat, CLOSING_HEARTBEAT);
}

static void on_message(struct stream *stream, const struct message *message)
{
	struct client *client = stream->owner;
	char problem[PERF_TEXT_SIZE];

	if (client->is_done || *client->traffic->problem)
		return;
	if (message->type == MESSAGE_REFUSAL) {
		(void)snprintf(problem, sizeof(problem), "the server %s the test: %.220s",
			       client->is_welcome ? "ended" : "refused", message->text);
		fail(client, problem);
	} else if (message->type == MESSAGE_WELCOME && !client->is_welcome) {
		client->last_heard = dccp_now();
		on_welcome(client, message->ticket.token);
	} else if (message->type == MESSAGE_STATUS && client->is_welcome) {
		client->last_heard = dccp_now();
		on_status(client, &message->status);
	} else if (message->type == MESSAGE_HELLO) {
		fail(client, "the peer is an echo service, not dccpperf --listen");
	}
}

static void on_end(struct stream *stream, const char *problem)
{
	fail(stream->owner, problem ? problem : "the server closed the connection");
}

/* The first ends a running test in good order. */
static void on_signal(int number, short what, void *context)
{
	struct client *client = context;

	(void)number;
	(void)what;
	if (client->traffic->phase != PHASE_RUN || client->is_time_up) {
		fail(client, "interrupted");
		return;
	}
	traffic_advance(client->traffic, PHASE_STOP);
	(void)event_del(client->interval_timer);
	client->is_time_up = true;
	end_interval(client);
}

static void run_test(struct client *client, struct dccp_socket *socket)
{
	static const struct stream_handlers handlers = { on_message, on_end };
	const struct test_spec *spec = &client->arguments->spec;

	client->control = stream_new(socket, &handlers, client);
	client->traffic = traffic_new(client->base, spec, !(spec->flags & SPEC_REVERSE));
	client->inquiry =
		(struct inquiry){ .base = client->base, .handler = on_figures, .owner = client };
	client->heartbeat = evtimer_new(client->base, on_heartbeat, client);
	client->interval_timer = evtimer_new(client->base, on_interval, client);
	if (!client->control || !client->traffic || !client->heartbeat || !client->interval_timer ||
	    !report_init(&client->report, spec, client->arguments->json) ||
	    !stream_listen(client->control, client->base)) {
		log_error("out of memory");
		return;
	}
	client->last_heard = dccp_now();
	timer_set(client->heartbeat, 0);
	if (run_loop(client->base, on_signal, client) && !client->is_done)
		log_error("%s", client->traffic->problem);
}

bool client_run(struct event_base *base, const struct arguments *arguments)
{
	struct client client = { .base = base, .arguments = arguments, .began = dccp_now() };
	struct dccp_socket *socket = dccp_connect_url(arguments->url, DCCP_ASYNC);

	if (!socket) {
		log_error("%s", dccp_last_error());
		return false;
	}
	run_test(&client, socket);
	inquiry_cancel(&client.inquiry);
	dialer_end(&client.dialer);
	traffic_free(client.traffic);
	stream_free(client.control);
	event_discard(client.heartbeat);
	event_discard(client.interval_timer);
	report_end(&client.report);
	return client.is_done;
}
