/*
 * A relay has `max_flows` places. When all are taken, a newcomer gets that of the flow which has
 * been idle for longest. A caller waits outside until it has proved itself, so that a stranger
 * cannot push out a flow.
 */
#include "proxy/relay_internal.h"

/* A flow that has paused for less is taken to be in use. */
#define LEAST_IDLE SECOND

#define FULL_WARNING_INTERVAL (60 * SECOND)

/* The one that a newcomer may replace, or NULL. */
static struct relay_flow *idlest_flow(const struct relay *relay, nanos now)
{
	struct relay_flow *flow = TAILQ_FIRST(&relay->placed);

	while (flow && flow->carries_file)
		flow = TAILQ_NEXT(flow, in_line);
	return flow && now >= flow->last_active + LEAST_IDLE ? flow : NULL;
}

bool flow_table_has_room(struct relay *relay, nanos now)
{
	const struct relay_config *config = relay->config;

	if (relay->placed_count < config->max_flows || idlest_flow(relay, now))
		return true;
	relay->last_full = now;
	if (now < relay->next_full_warning)
		return false;
	relay->next_full_warning = now + FULL_WARNING_INTERVAL;
	if (relay_config_writes_out(config))
		log_warning("%s%s: %s takes one stream at a time, so another must wait",
			    config->label, config->dccp.name, config->end.name);
	else
		log_warning("%s%s: all %u flows are busy, so new ones are turned away; raise "
			    "max_flows",
			    config->label, config->dccp.name, config->max_flows);
	return false;
}

void flow_table_add(struct relay_flow *flow)
{
	struct relay *relay = flow->relay;

	TAILQ_INSERT_TAIL(&relay->flows, flow, link);
	TAILQ_INSERT_TAIL(&relay->unproved, flow, in_line);
	relay->flow_count++;
}

void flow_table_place(struct relay_flow *flow, nanos now)
{
	struct relay *relay = flow->relay;

	if (relay->placed_count == relay->config->max_flows) {
		struct relay_flow *idlest = idlest_flow(relay, now);

		relay_note(relay, "%s: closed, idle, since %s needs its place", idlest->name,
			   flow->name);
		flow_free(idlest);
	}
	TAILQ_REMOVE(&relay->unproved, flow, in_line);
	TAILQ_INSERT_TAIL(&relay->placed, flow, in_line);
	relay->placed_count++;
	flow->has_place = true;
	flow->last_active = now;
}

void flow_table_remove(struct relay_flow *flow)
{
	struct relay *relay = flow->relay;
	struct flow_list *line = flow->has_place ? &relay->placed : &relay->unproved;

	TAILQ_REMOVE(&relay->flows, flow, link);
	TAILQ_REMOVE(line, flow, in_line);
	relay->flow_count--;
	relay->placed_count -= flow->has_place;
}

void flow_table_touch(struct relay_flow *flow, nanos now)
{
	flow->last_active = now;
	if (!flow->has_place)
		return;
	TAILQ_REMOVE(&flow->relay->placed, flow, in_line);
	TAILQ_INSERT_TAIL(&flow->relay->placed, flow, in_line);
}
