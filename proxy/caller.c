/*
 * Listens on UDP, and calls the peer once for each source. A flow outlives its connections: after
 * one fails or ends it rests for a back-off, then calls again as soon as it has something to send.
 */
#include "proxy/relay_internal.h"

#include "common/clock.h"
#include "proxy/backoff.h"

#include <errno.h>
#include <search.h>
#include <stdio.h>
#include <stdlib.h>

/* At the stop, a source that never pauses must not keep us reading. */
#define MAX_FINAL_BATCHES 256

struct caller {
	struct relay relay;
	struct udp_socket udp;
	struct event *readable;
	void *sources; /* a tsearch() tree of struct udp_peer, which no sender can unbalance */
	size_t address_index;
};

struct source {
	struct relay_flow flow;
	struct udp_peer peer;
	struct event *rest;
	struct backoff backoff;
	size_t address_index;
	bool in_batch;
	char trouble[128]; /* how the last warning began; the same one is not repeated */
};

static int compare_peers(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct udp_peer));
}

static void rest(struct source *source, const char *why)
{
	struct caller *caller = (struct caller *)source->flow.relay;
	const struct endpoint *peer = &caller->relay.config->dccp;
	struct timeval wait = clock_timeval(backoff_next(&source->backoff));

	(void)evtimer_add(source->rest, &wait); /* without it, the next datagram calls at once */
	if (!why) {
		relay_note(&caller->relay, "%s: closed by %s", source->flow.name, peer->name);
		return;
	}
	caller->address_index = (source->address_index + 1) % peer->address_count;
	if (strncmp(source->trouble, why, sizeof(source->trouble) - 1) == 0)
		return;
	(void)snprintf(source->trouble, sizeof(source->trouble), "%s", why);
	relay_warn(&caller->relay, "%s: no connection to %s, and will keep trying: %s",
		   source->flow.name, peer->name, why);
}

static void send_or_call(struct source *source, nanos now)
{
	struct caller *caller = (struct caller *)source->flow.relay;
	struct channel *channel = &source->flow.channel;
	const struct sockaddr_storage *addresses = caller->relay.config->dccp.addresses;
	const char *why;

	channel_flush(channel, now);
	if (channel->state != CHANNEL_CLOSED || !channel->backlog.first ||
	    evtimer_pending(source->rest, NULL))
		return;
	source->address_index = caller->address_index;
	why = channel_connect(channel, &addresses[source->address_index], now);
	if (why)
		rest(source, why);
}

static void on_rested(evutil_socket_t fd, short what, void *argument)
{
	(void)fd, (void)what;
	send_or_call(argument, clock_now());
}

static void opened(struct relay_flow *flow)
{
	relay_note(flow->relay, "%s: connected to %s", flow->name, flow->relay->config->dccp.name);
}

static void ended(struct relay_flow *flow, const char *why, nanos now)
{
	struct source *source = (struct source *)flow;

	/* A peer that accepts and at once hangs up is not back yet. */
	if (flow->channel.opened && now - flow->channel.opened > BACKOFF_MAX) {
		source->backoff = (struct backoff){ 0 };
		source->trouble[0] = '\0';
	}
	rest(source, why);
}

static void free_source(struct relay_flow *flow)
{
	struct caller *caller = (struct caller *)flow->relay;
	struct source *source = (struct source *)flow;

	(void)tdelete(&source->peer, &caller->sources, compare_peers);
	event_free(source->rest);
	free(source);
}

static struct source *add_source(struct caller *caller, const struct udp_peer *peer, nanos now)
{
	struct source *source = calloc(1, sizeof(*source));

	if (!source)
		return NULL;
	source->peer = *peer;
	source->rest = evtimer_new(caller->relay.group.base, on_rested, source);
	if (!source->rest || !tsearch(&source->peer, &caller->sources, compare_peers)) {
		if (source->rest)
			event_free(source->rest);
		free(source);
		return NULL;
	}
	source->flow.udp = &caller->udp;
	source->flow.udp_peer = &source->peer;
	endpoint_format(&peer->remote, (uint16_t)peer->port, source->flow.name);
	relay_add_flow(&caller->relay, &source->flow, now);
	return source;
}

static struct source *source_for(struct caller *caller, const struct udp_peer *peer, nanos now)
{
	char *const *found = tfind(peer, &caller->sources, compare_peers);

	if (found)
		return (struct source *)(*found - offsetof(struct source, peer));
	return relay_has_room(&caller->relay, now) ? add_source(caller, peer, now) : NULL;
}

static size_t read_batch(struct caller *caller)
{
	struct udp_datagram datagrams[UDP_BATCH];
	struct source *touched[UDP_BATCH];
	size_t count = udp_receive(&caller->udp, datagrams);
	size_t touched_count = 0;
	nanos now = clock_now();

	for (size_t i = 0; i < count; i++) {
		const struct udp_datagram *datagram = &datagrams[i];
		struct source *source = source_for(caller, &datagram->peer, now);

		if (!source) {
			caller->relay.group.counters.dropped.no_flow++;
			continue;
		}
		channel_queue(&source->flow.channel, datagram->bytes, datagram->length,
			      datagram->arrival);
		if (!source->in_batch)
			touched[touched_count++] = source;
		source->in_batch = true;
	}
	for (size_t i = 0; i < touched_count; i++) {
		touched[i]->in_batch = false;
		touched[i]->flow.last_active = now;
		send_or_call(touched[i], now);
	}
	return count;
}

static void on_readable(evutil_socket_t fd, short what, void *argument)
{
	(void)fd, (void)what;
	read_batch(argument);
}

static const char *advice_for(int error)
{
	switch (error) {
	case EADDRINUSE:
		return "; stop the program that has the port, or choose another";
	case EADDRNOTAVAIL:
		return "; FROM must be an address of this host";
	case EACCES:
		return "; choose a port above 1023";
	default:
		return "";
	}
}

static bool start(struct relay *relay)
{
	struct caller *caller = (struct caller *)relay;
	const struct endpoint *from = &relay->config->udp;

	if (udp_listen(&caller->udp, &from->addresses[0], &relay->group.counters) < 0) {
		int error = errno;

		log_error("cannot listen on %s: %s%s", from->name, strerror(error),
			  advice_for(error));
		return false;
	}
	caller->readable = event_new(relay->group.base, caller->udp.fd, EV_READ | EV_PERSIST,
				     on_readable, caller);
	if (!caller->readable || event_add(caller->readable, NULL) < 0) {
		log_error("out of memory");
		return false;
	}
	relay_check_buffer(relay, &caller->udp);
	log_info("listening on %s, relaying to %s", from->name, relay->config->dccp.name);
	return true;
}

static void stop_input(struct relay *relay)
{
	struct caller *caller = (struct caller *)relay;

	for (int i = 0; i < MAX_FINAL_BATCHES; i++) {
		if (read_batch(caller) < UDP_BATCH)
			break;
	}
	(void)event_del(caller->readable);
}

static void release(struct relay *relay)
{
	struct caller *caller = (struct caller *)relay;

	if (caller->readable)
		event_free(caller->readable);
	udp_close(&caller->udp);
}

const struct relay_role caller_role = {
	.size = sizeof(struct caller),
	.start = start,
	.stop_input = stop_input,
	.release = release,
	.opened = opened,
	.ended = ended,
	.free_flow = free_source,
};
