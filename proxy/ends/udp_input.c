#include "proxy/ends/udp_input.h"

#include "common/clock.h"
#include "proxy/ends/own_output.h"

#include <errno.h>
#include <stdlib.h>

/*
 * The kernel does not say when a membership is lost, as it is when an interface comes back under
 * its old index, or is in the wrong place, as it is when the route to the group moves. So a group
 * that stays silent for this long after a change is joined afresh.
 */
#define SILENCE_AFTER_CHANGE (500 * MILLISECOND)

/* An address keeps its slot, by which a peer's replies find their socket. */
struct slot {
	bool is_used;
	struct sockaddr_storage address;
	struct udp_target target; /* while the reader is open */
	struct udp_reader reader;
	nanos last_heard;
	int error; /* why the reader is closed */
	int told_error;
};

struct udp_input {
	struct udp_end *end;
	udp_take_fn *take;
	void *owner;
	struct slot slots[RESOLVER_MAX_ADDRESSES];
	struct event *retry;
	struct event *silence;
	nanos last_change;
	struct own_output_cache own_output;
	bool told_of_loop;
};

static void drop_looped(struct udp_input *input)
{
	input->end->counters->dropped.looped++;
	if (!input->told_of_loop)
		udp_end_tell(
			input->end, LOG_LEVEL_INFO,
			"%s: ignoring what a relay on this host sends there, which could loop; "
			"to take it, add relayed=1",
			input->end->url->name);
	input->told_of_loop = true;
}

/* Hands over each run of datagrams between those that have looped. */
static void on_datagrams(void *owner, const struct udp_datagram *datagrams, size_t count)
{
	struct udp_input *input = owner;
	size_t first = 0;

	if (count == 0)
		return;
	input->slots[datagrams->peer.slot].last_heard = datagrams[count - 1].arrival;
	for (size_t i = 0; i < count && !input->end->route->takes_relayed; i++) {
		if (!own_output_sent(&input->own_output, &datagrams[i]))
			continue;
		if (i > first)
			input->take(input->owner, datagrams + first, i - first);
		first = i + 1;
		drop_looped(input);
	}
	if (count > first)
		input->take(input->owner, datagrams + first, count - first);
}

static void close_slot(struct slot *slot)
{
	reader_stop(&slot->reader);
	reader_close(&slot->reader);
}

/* Leaves alone a socket that is as it would be made now. Fails with errno set. */
static bool open_slot(struct udp_input *input, struct slot *slot)
{
	struct udp_end *end = input->end;
	struct udp_target target;
	int error = udp_route_aim(&target, &slot->address, end->route) < 0 ? errno : 0;

	if (!error && slot->reader.readable && udp_targets_equal(&target, &slot->target))
		return true;
	close_slot(slot);
	errno = error;
	if (error || udp_listen(&slot->reader.socket, &target, end->route, end->counters) < 0)
		return false;
	slot->target = target;
	slot->reader.socket.slot = (uint16_t)(slot - input->slots);
	return reader_watch(&slot->reader, end, on_datagrams, input);
}

/* The slot that has this address, or else a free one, of which there are enough. */
static struct slot *slot_for(struct udp_input *input, const struct sockaddr_storage *address)
{
	struct slot *vacant = NULL;

	for (struct slot *slot = input->slots; slot < input->slots + RESOLVER_MAX_ADDRESSES;
	     slot++) {
		if (slot->is_used && sockaddr_equal(&slot->address, address))
			return slot;
		if (!slot->is_used && !vacant)
			vacant = slot;
	}
	return vacant;
}

/* Returns 0 if any socket is open, and otherwise the first error. */
static int match_addresses(struct udp_input *input)
{
	const struct resolver *wanted = input->end->addresses;
	bool is_any_open = false;
	int first_error = 0;

	for (size_t i = 0; i < RESOLVER_MAX_ADDRESSES; i++) {
		struct slot *slot = &input->slots[i];

		if (resolver_find(wanted, &slot->address) == wanted->count) {
			close_slot(slot);
			slot->is_used = false;
			slot->error = slot->told_error = 0;
		}
	}
	for (size_t i = 0; i < wanted->count; i++) {
		struct slot *slot = slot_for(input, &wanted->addresses[i]);

		slot->is_used = true;
		slot->address = wanted->addresses[i];
		slot->error = open_slot(input, slot) ? 0 : errno;
		is_any_open |= slot->error == 0;
		if (!first_error)
			first_error = slot->error;
	}
	return is_any_open ? 0 : first_error;
}

static void tell_and_retry(struct udp_input *input)
{
	const struct udp_end *end = input->end;
	char text[ENDPOINT_TEXT_SIZE];

	for (size_t i = 0; i < RESOLVER_MAX_ADDRESSES; i++) {
		struct slot *slot = &input->slots[i];

		if (slot->error)
			udp_end_set_timer(end, input->retry, UDP_RETRY_INTERVAL);
		if (slot->error == slot->told_error)
			continue;
		slot->told_error = slot->error;
		sockaddr_format(&slot->address, text);
		if (slot->error)
			udp_end_tell(end, LOG_LEVEL_WARNING,
				     "will keep trying: cannot listen on udp://%s: %s", text,
				     udp_end_trouble(end, slot->error));
		else
			udp_end_tell(end, LOG_LEVEL_INFO, "now listening on udp://%s", text);
	}
}

void udp_input_follow_name(struct udp_input *input)
{
	(void)match_addresses(input);
	tell_and_retry(input);
}

void udp_input_follow_network(struct udp_input *input)
{
	input->last_change = clock_now();
	udp_input_follow_name(input);
	udp_end_set_timer(input->end, input->silence, SILENCE_AFTER_CHANGE);
}

static void on_retry(evutil_socket_t fd, short what, void *argument)
{
	(void)fd, (void)what;
	udp_input_follow_name(argument);
}

static void on_silence(evutil_socket_t fd, short what, void *argument)
{
	struct udp_input *input = argument;

	(void)fd, (void)what;
	for (size_t i = 0; i < RESOLVER_MAX_ADDRESSES; i++) {
		struct slot *slot = &input->slots[i];

		if (slot->target.is_group && slot->last_heard < input->last_change)
			close_slot(slot);
	}
	udp_input_follow_name(input);
}

struct udp_input *udp_input_open(struct udp_end *end, udp_take_fn *take, void *owner)
{
	struct udp_input *input = calloc(1, sizeof(*input));
	int error;

	if (!input)
		return NULL;
	input->end = end;
	input->take = take;
	input->owner = owner;
	for (size_t i = 0; i < RESOLVER_MAX_ADDRESSES; i++)
		input->slots[i].reader.socket =
			(struct udp_socket){ .fd = -1, .counters = end->counters };
	input->retry = evtimer_new(end->base, on_retry, input);
	input->silence = evtimer_new(end->base, on_silence, input);
	error = input->retry && input->silence ? match_addresses(input) : ENOMEM;
	if (error) {
		udp_input_close(input);
		errno = error;
		return NULL;
	}
	tell_and_retry(input);
	return input;
}

struct udp_reader *udp_input_reader(struct udp_input *input, const struct udp_peer *peer)
{
	return &input->slots[peer->slot].reader;
}

void udp_input_count_overflow(struct udp_input *input)
{
	for (size_t i = 0; input && i < RESOLVER_MAX_ADDRESSES; i++)
		udp_count_overflow(&input->slots[i].reader.socket);
}

void udp_input_stop(struct udp_input *input)
{
	if (!input)
		return;
	(void)event_del(input->retry);
	(void)event_del(input->silence);
	for (size_t i = 0; i < RESOLVER_MAX_ADDRESSES; i++)
		reader_stop(&input->slots[i].reader);
}

void udp_input_close(struct udp_input *input)
{
	if (!input)
		return;
	for (size_t i = 0; i < RESOLVER_MAX_ADDRESSES; i++)
		reader_close(&input->slots[i].reader);
	if (input->retry)
		event_free(input->retry);
	if (input->silence)
		event_free(input->silence);
	free(input);
}
