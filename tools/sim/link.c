#include "tools/sim/link.h"

#include "common/macros.h"
#include "link/ip.h"
#include "tools/sim/source.h"

#include <math.h>
#include <stdlib.h>

/* For memory's sake, whatever the settings. */
#define MAX_QUEUED_PACKETS 1000000
#define MAX_ON_WIRE 4000000

void link_start(struct sim_link *link, uint64_t seed, enum direction direction)
{
	TAILQ_INIT(&link->queue);
	TAILQ_INIT(&link->in_order);
	TAILQ_INIT(&link->out_of_order);
	link->red.chance = chance_new(seed, CHANCE_RED, direction);
	link->loss_chance = chance_new(seed, CHANCE_LOSS, direction);
	link->delay_chance = chance_new(seed, CHANCE_DELAY, direction);
}

static void free_list(struct parcel_list *list)
{
	for (struct parcel *parcel = TAILQ_FIRST(list), *next; parcel; parcel = next) {
		next = TAILQ_NEXT(parcel, neighbours);
		free(parcel);
	}
}

void link_free(struct sim_link *link)
{
	free_list(&link->queue);
	free_list(&link->in_order);
	free_list(&link->out_of_order);
	free(link->transmitting);
}

/* ---- The wire ---- */

/* Bursts follow Gilbert's model: two states, of which one loses everything. */
static bool loses_by_chance(struct sim_link *link)
{
	double loss = link->settings.loss, burst = link->settings.loss_burst;

	if (burst == 0 || loss == 0 || loss == 1)
		return link->in_burst = chance_happens(&link->loss_chance, loss);
	burst = fmax(burst, loss / (1 - loss)); /* shorter ones cannot add up to that much loss */
	return link->in_burst =
		       chance_happens(&link->loss_chance,
				      link->in_burst ? 1 - 1 / burst : loss / (1 - loss) / burst);
}

static bool loses(struct sim_link *link)
{
	uint64_t every = link->settings.loss_every;
	bool is_due = every > 0 && ++link->since_periodic_loss >= every;

	if (is_due)
		link->since_periodic_loss = 0;
	return loses_by_chance(link) || is_due;
}

static nanos arrival_time(struct sim_link *link, const struct parcel *parcel)
{
	const struct link_settings *settings = &link->settings;
	nanos at = link->agenda->now + settings->shape.delay;

	if (settings->jitter > 0)
		at += (nanos)(chance_uniform(&link->delay_chance) * (double)settings->jitter);
	/* Neither jitter nor a fall in the delay lets one packet pass another. */
	at = link->last_arrival = max_u64(at, link->last_arrival);
	if (chance_happens(&link->delay_chance, settings->reorder)) {
		link->counts.reordered++;
		at += settings->reorder_delay;
	}
	at += parcel->extra_delay;
	if (settings->bunch > 0)
		at = (at + settings->bunch - 1) / settings->bunch * settings->bunch;
	return at;
}

static void hand_over(struct parcel_list *list, struct parcel *parcel)
{
	TAILQ_REMOVE(list, parcel, neighbours);
	parcel->link->on_wire--;
	parcel->link->deliver(parcel->link->receiver, parcel);
	free(parcel);
}

static void arrive_in_order(void *subject)
{
	struct parcel *parcel = subject, *next = TAILQ_NEXT(parcel, neighbours);

	if (next) {
		agenda_enter(parcel->link->agenda, next->arrival);
		/* On a long fast path, a parcel has left the cache by the time that it arrives. */
		__builtin_prefetch(TAILQ_NEXT(next, neighbours));
		__builtin_prefetch(next->bytes);
	}
	hand_over(&parcel->link->in_order, parcel);
}

static void arrive_out_of_order(void *subject)
{
	struct parcel *parcel = subject;

	hand_over(&parcel->link->out_of_order, parcel);
}

static void put_on_wire(struct sim_link *link, struct parcel *parcel)
{
	const struct parcel *last = TAILQ_LAST(&link->in_order, parcel_list);
	nanos at = arrival_time(link, parcel);
	bool overtakes = last && at < last->arrival.at;
	struct parcel_list *list = overtakes ? &link->out_of_order : &link->in_order;

	parcel->arrival = agenda_draft(link->agenda, at,
				       overtakes ? arrive_out_of_order : arrive_in_order, parcel);
	if (overtakes || !last)
		agenda_enter(link->agenda, parcel->arrival);
	TAILQ_INSERT_TAIL(list, parcel, neighbours);
	if (++link->on_wire > MAX_ON_WIRE)
		link->agenda->failure =
			"over four million packets are under way; lower rate or delay";
}

/* ---- The transmitter ---- */

static uint64_t ip_size(const struct parcel *parcel)
{
	return IPV4_HEADER_SIZE + parcel->length;
}

static nanos transmission_time(const struct sim_link *link, const struct parcel *parcel)
{
	uint64_t rate = link->settings.shape.rate;

	return (ip_size(parcel) * 8 * SECOND + rate - 1) / rate;
}

static void finish_transmitting(void *subject);

static void transmit(struct sim_link *link, struct parcel *parcel)
{
	link->transmitting = parcel;
	link->turned_at = link->agenda->now;
	agenda_add(link->agenda, link->turned_at + transmission_time(link, parcel),
		   finish_transmitting, link);
}

static void finish_transmitting(void *subject)
{
	struct sim_link *link = subject;
	struct parcel *parcel = link->transmitting, *next = TAILQ_FIRST(&link->queue);

	link->counts.transmitted++;
	link->counts.waited += (double)(link->turned_at - parcel->queued_at);
	link->counts.busy += link->agenda->now - link->turned_at;
	link->turned_at = link->agenda->now;
	link->transmitting = NULL;
	if (loses(link)) {
		link->counts.lost++;
		free(parcel);
	} else {
		put_on_wire(link, parcel);
	}
	if (next) {
		TAILQ_REMOVE(&link->queue, next, neighbours);
		link->queued_packets--;
		link->queued_bytes -= ip_size(next);
		transmit(link, next);
	}
}

/* ---- The queue ---- */

/* 1 at its limit. A limit in bytes or time admits the packet that crosses it. */
static double queue_fill(const struct sim_link *link)
{
	const struct link_shape *shape = &link->settings.shape;
	double limit = (double)shape->queue.amount;

	if (shape->queue.unit == IN_PACKETS)
		return (double)link->queued_packets / limit;
	if (shape->queue.unit == IN_TIME)
		limit *= (double)shape->rate / (8.0 * SECOND);
	return (double)link->queued_bytes / limit;
}

static enum red_verdict early_verdict(struct sim_link *link, const struct parcel *parcel)
{
	nanos idle = link->transmitting ? 0 : link->agenda->now - link->turned_at;

	if (link->settings.shape.discipline != RED)
		return RED_PASS;
	return red_judge(&link->red, &link->settings.shape, queue_fill(link),
			 (double)idle / (double)transmission_time(link, parcel));
}

static bool admit(struct sim_link *link, struct parcel *parcel)
{
	enum red_verdict verdict = early_verdict(link, parcel);
	bool capable = (parcel->traffic_class & IP_ECN_MASK) != ECN_NOT_ECT;

	if (queue_fill(link) >= 1 || link->queued_packets == MAX_QUEUED_PACKETS) {
		link->counts.dropped_overflow++;
		return false;
	}
	if (verdict == RED_DROP || (verdict == RED_MARK && !capable)) {
		link->counts.dropped_early++;
		return false;
	}
	if (verdict == RED_MARK) {
		link->counts.marked++;
		parcel->traffic_class |= ECN_CE;
	}
	return true;
}

static struct parcel *wrap(const struct outgoing *packet)
{
	static const uint8_t zeroes[UINT16_MAX];
	size_t kept = packet->payload_length;
	struct parcel *parcel;

	if (kept > STAMP_SIZE && !memcmp(packet->payload + STAMP_SIZE, zeroes, kept - STAMP_SIZE))
		kept = STAMP_SIZE;
	parcel = malloc(sizeof(*parcel) + packet->header_length + kept);
	if (!parcel)
		return NULL;
	parcel->length = (uint16_t)(packet->header_length + packet->payload_length);
	parcel->stored = (uint16_t)(packet->header_length + kept);
	parcel->traffic_class = packet->traffic_class;
	memcpy(parcel->bytes, packet->header, packet->header_length);
	if (kept > 0)
		memcpy(parcel->bytes + packet->header_length, packet->payload, kept);
	return parcel;
}

void link_send(struct sim_link *link, const struct outgoing *packet, nanos extra_delay)
{
	struct parcel *parcel = wrap(packet);

	if (!parcel) {
		link->agenda->failure = "out of memory";
		return;
	}
	parcel->link = link;
	parcel->queued_at = link->agenda->now;
	parcel->extra_delay = extra_delay;
	link->counts.offered++;
	if (!admit(link, parcel)) {
		free(parcel);
	} else if (!link->transmitting) {
		transmit(link, parcel);
	} else {
		TAILQ_INSERT_TAIL(&link->queue, parcel, neighbours);
		link->queued_bytes += ip_size(parcel);
		link->counts.longest_queue =
			max_u64(link->counts.longest_queue, ++link->queued_packets);
	}
}
