#include "tools/sim/path/link.h"

#include "common/macros.h"

#include <math.h>

/* For memory's sake, whatever the settings. */
#define MAX_ON_WIRE 4000000

void link_start(struct sim_link *link, struct agenda *agenda, uint64_t seed, size_t lane)
{
	link->agenda = agenda;
	queue_init(&link->queue, &link->settings.shape, chance_new(seed, CHANCE_RED, lane));
	TAILQ_INIT(&link->in_order);
	TAILQ_INIT(&link->out_of_order);
	link->loss_chance = chance_new(seed, CHANCE_LOSS, lane);
	link->delay_chance = chance_new(seed, CHANCE_DELAY, lane);
}

void link_free(struct sim_link *link)
{
	queue_free(&link->queue);
	parcel_list_free(&link->in_order);
	parcel_list_free(&link->out_of_order);
	parcel_free(link->transmitting);
}

void link_configure(struct sim_link *link, const struct link_settings *settings)
{
	if (settings->cellular.trace != link->settings.cellular.trace ||
	    settings->cellular_start != link->settings.cellular_start)
		link->cursor = (struct cellular_cursor){ 0 };
	link->settings = *settings;
	/* A queue that is given as a time needs a rate. */
	if (settings->cellular.trace)
		link->settings.shape.rate = cellular_mean_rate(settings->cellular.trace);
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

static nanos random_delay(struct sim_link *link, nanos most)
{
	return (nanos)(chance_uniform(&link->delay_chance) * (double)most);
}

static nanos arrival_time(struct sim_link *link, const struct parcel *parcel)
{
	const struct link_settings *settings = &link->settings;
	nanos at = link->agenda->now + settings->shape.delay;

	if (settings->jitter > 0)
		at += random_delay(link, settings->jitter);
	/* Neither jitter nor a fall in the delay lets one packet pass another. */
	at = link->last_arrival = max_u64(at, link->last_arrival);
	if (chance_happens(&link->delay_chance, settings->reorder)) {
		parcel->route->counts.reordered++;
		at += settings->reorder_delay;
	}
	if (settings->reorder_jitter > 0)
		at += random_delay(link, settings->reorder_jitter);
	at += parcel->route->extra_delay;
	if (settings->bunch > 0)
		at = (at + settings->bunch - 1) / settings->bunch * settings->bunch;
	return at;
}

static void hand_over(struct parcel_list *list, struct parcel *parcel)
{
	TAILQ_REMOVE(list, parcel, neighbours);
	parcel->route->link->on_wire--;
	parcel->route->receive(parcel->route->receiver, parcel);
	parcel_free(parcel);
}

static void arrive_in_order(void *subject)
{
	struct parcel *parcel = subject, *next = TAILQ_NEXT(parcel, neighbours);

	if (next) {
		agenda_enter(parcel->route->link->agenda, next->arrival);
		/* On a long fast path, a parcel has left the cache by the time that it arrives. */
		__builtin_prefetch(TAILQ_NEXT(next, neighbours));
		__builtin_prefetch(next->bytes);
	}
	hand_over(&parcel->route->link->in_order, parcel);
}

static void arrive_out_of_order(void *subject)
{
	struct parcel *parcel = subject;

	hand_over(&parcel->route->link->out_of_order, parcel);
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

static nanos transmission_time(const struct sim_link *link, const struct parcel *parcel)
{
	uint64_t rate = link->settings.shape.rate;

	return (parcel_size(parcel) * 8 * SECOND + rate - 1) / rate;
}

static nanos departure_time(struct sim_link *link, const struct parcel *parcel)
{
	const struct cellular_trace *trace = link->settings.cellular.trace;
	nanos now = link->agenda->now, lead = link->settings.cellular_start;

	if (!trace)
		return now + transmission_time(link, parcel);
	return cellular_transmit(trace, &link->cursor, parcel_size(parcel), now + lead) - lead;
}

static void finish_transmitting(void *subject);

static void transmit_next(struct sim_link *link)
{
	link->transmitting = queue_take(&link->queue, link->agenda->now);
	if (!link->transmitting)
		return;
	link->turned_at = link->agenda->now;
	agenda_add(link->agenda, departure_time(link, link->transmitting), finish_transmitting,
		   link);
}

static void finish_transmitting(void *subject)
{
	struct sim_link *link = subject;
	struct parcel *parcel = link->transmitting;

	parcel->route->counts.transmitted++;
	histogram_add(&parcel->route->waits, link->turned_at - parcel->queued_at);
	histogram_add(&link->figures.waits, link->turned_at - parcel->queued_at);
	link->figures.busy += link->agenda->now - link->turned_at;
	link->turned_at = link->agenda->now;
	if (loses(link)) {
		parcel->route->counts.lost++;
		parcel_free(parcel);
	} else {
		put_on_wire(link, parcel);
	}
	transmit_next(link);
}

void link_send(struct route *route, const struct outgoing *packet)
{
	struct sim_link *link = route->link;
	struct parcel *parcel = parcel_new(route, packet);
	nanos now = link->agenda->now, idle = link->transmitting ? 0 : now - link->turned_at;

	if (!parcel) {
		link->agenda->failure = "out of memory";
		return;
	}
	route->counts.offered++;
	if (!policer_admits(&link->policer, &link->settings, parcel_size(parcel), now)) {
		route->counts.dropped_policer++;
		parcel_free(parcel);
		return;
	}
	queue_put(&link->queue, parcel, (double)idle / (double)transmission_time(link, parcel),
		  now);
	if (!link->transmitting)
		transmit_next(link);
	link->figures.longest_queue = max_u64(link->figures.longest_queue, link->queue.packets);
}
