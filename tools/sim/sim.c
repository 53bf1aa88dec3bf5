#include "tools/sim/sim.h"

#include "common/macros.h"
#include "link/ip.h"
#include "tools/sim/pcap.h"
#include "tools/sim/trace.h"

#include <stdlib.h>

/* From the ranges for documentation (RFC 5737). */
static const uint8_t host_addresses[2][4] = { { 192, 0, 2, 1 }, { 198, 51, 100, 1 } };

/* Each further uplink gives the host that sends forward the next address. */
static struct ip_address address_of(enum direction direction, size_t uplink)
{
	struct ip_address address = ip_from_v4(host_addresses[direction]);

	address.bytes[IPV4_OFFSET + 3] += direction == FORWARD ? (uint8_t)uplink : 0;
	return address;
}

static size_t uplink_of(const struct ip_address *address)
{
	return address->bytes[IPV4_OFFSET + 3] - (size_t)host_addresses[FORWARD][3];
}

/* ---- A host's two sides ---- */

static size_t host_uplinks(void *context, const struct tuple *peer, const char *via,
			   struct uplink uplinks[DCCP_MAX_PATHS])
{
	const struct host *host = context;
	const struct scenario *scenario = host->sim->scenario;
	enum direction direction = host == host->sim->hosts ? FORWARD : REVERSE;
	size_t count = direction == FORWARD ? uplink_count(scenario) : 1;

	(void)peer;
	(void)via;
	for (size_t i = 0; i < count; i++)
		uplinks[i] = (struct uplink){ .address = address_of(direction, i),
					      .mtu = (uint32_t)scenario->run.mtu };
	return count;
}

static void host_random(void *context, void *bytes, size_t length)
{
	struct host *host = context;

	for (size_t i = 0; i < length; i++)
		((uint8_t *)bytes)[i] = (uint8_t)chance_next(&host->chance);
}

static void host_output(void *context, const struct outgoing *packet)
{
	struct host *host = context;
	size_t index =
		min_u64(packet->tuple->local_port, packet->tuple->remote_port) - FIRST_SERVER_PORT;
	struct flow *flow = &host->sim->flows[index];
	enum direction direction = host == host->sim->hosts ? FORWARD : REVERSE;
	size_t uplink =
		uplink_of(direction == FORWARD ? &packet->tuple->local : &packet->tuple->remote);

	if (host->pcap)
		pcap_write_packet(host->pcap, packet, host->sim->agenda.now);
	link_send(&flow->routes[lane_of(uplink, direction)], packet);
}

static void capture_arrival(const struct port *port, const struct parcel *parcel)
{
	const struct host *host = port->host;
	const struct tuple back = { .local = port->addresses.remote,
				    .remote = port->addresses.local };
	const struct outgoing packet = { .tuple = &back,
					 .header = host->sim->arriving,
					 .header_length = parcel->length,
					 .traffic_class = parcel->traffic_class };

	pcap_write_packet(host->pcap, &packet, host->sim->agenda.now);
}

static void host_input(void *receiver, const struct parcel *parcel)
{
	const struct port *port = receiver;
	struct host *host = port->host;
	struct sim *sim = host->sim;
	const struct incoming packet = {
		.tuple = port->addresses,
		.bytes = sim->arriving,
		.length = parcel->length,
		.ecn = parcel->traffic_class & IP_ECN_MASK,
		.link_mtu = (uint32_t)sim->scenario->run.mtu,
	};

	memcpy(sim->arriving, parcel->bytes, parcel->stored);
	if (host->pcap)
		capture_arrival(port, parcel);
	stack_input(host->stack, &packet, sim->agenda.now);
	memset(sim->arriving, 0, parcel->stored);
}

/* ---- Events of the whole ---- */

static void configure_link(struct sim *sim, size_t uplink)
{
	for (enum direction direction = FORWARD; direction <= REVERSE; direction++) {
		struct link_settings settings;

		link_settings_resolve(&sim->layers[uplink], direction, &settings);
		link_configure(&sim->links[lane_of(uplink, direction)], &settings);
	}
}

static void change_link(void *subject)
{
	struct sim *sim = subject;
	const struct link_change *change = &sim->scenario->changes[sim->changes_made++];
	size_t uplink = changed_uplink(change);

	layer_apply(&sim->layers[uplink], &change->link, sizeof(change->link));
	configure_link(sim, uplink);
}

static void end_warmup(void *subject)
{
	struct sim *sim = subject;

	sim->measured_since = sim->agenda.now;
	for (size_t lane = 0; lane < sim->network.lane_count; lane++)
		memset(&sim->links[lane].figures, 0, sizeof(struct link_figures));
	for (size_t i = 0; i < sim->scenario->flow_count; i++)
		flow_restart_figures(&sim->flows[i]);
}

static void sample_stream(struct sim *sim, struct flow *flow, enum direction direction)
{
	struct stream *stream = flow->streams[direction];
	struct stream_sample sample;

	if (!stream || stream->began >= sim->agenda.now || stream->sampled_after_end)
		return;
	stream_take_sample(stream, &sample);
	stream->sampled_after_end = flow->is_over;
	if (sim->trace)
		trace_write_row(sim->trace, sim->agenda.now, flow->settings->name, direction,
				&sample, sim->links[direction].queue.packets);
}

static void take_samples(void *subject)
{
	struct sim *sim = subject;

	sim->all_over = sim->agenda.now >= sim->scenario->run.warmup;
	for (size_t i = 0; i < sim->scenario->flow_count; i++) {
		sample_stream(sim, &sim->flows[i], FORWARD);
		sample_stream(sim, &sim->flows[i], REVERSE);
		sim->all_over &= sim->flows[i].is_over;
	}
	agenda_add(&sim->agenda, sim->agenda.now + sim->scenario->run.interval, take_samples, sim);
}

/* ---- Its life ---- */

static bool start_host(struct sim *sim, enum direction direction, FILE *pcap)
{
	static const struct stack_limits limits = STACK_LIMIT_DEFAULTS;
	uint64_t seed = sim->scenario->run.seed;
	struct host *host = &sim->hosts[direction];
	const struct stack_driver driver = { .context = host,
					     .random = host_random,
					     .output = host_output,
					     .find_uplinks = host_uplinks };

	host->sim = sim;
	host->chance = chance_new(seed, CHANCE_HOST, direction);
	host->pcap = pcap;
	if (pcap)
		pcap_write_header(pcap);
	host->stack = stack_new(&driver, &limits);
	return host->stack != NULL;
}

static void start_lanes(struct sim *sim)
{
	const struct scenario *scenario = sim->scenario;

	for (size_t uplink = 0; uplink < uplink_count(scenario); uplink++) {
		for (enum direction direction = FORWARD; direction <= REVERSE; direction++) {
			size_t lane = sim->network.lane_count++;

			link_start(&sim->links[lane], &sim->agenda, scenario->run.seed, lane);
			sim->network.links[lane] =
				&sim->links[lane_of(uplink_owner(scenario, uplink), direction)];
			sim->ports[lane] = (struct port){
				.host = &sim->hosts[opposite(direction)],
				.addresses = { .local = address_of(opposite(direction), uplink),
					       .remote = address_of(direction, uplink) },
			};
		}
		sim->layers[uplink] = *uplink_layer(scenario, uplink);
		configure_link(sim, uplink);
	}
}

static bool start_flows(struct sim *sim)
{
	sim->network.agenda = &sim->agenda;
	sim->network.run = &sim->scenario->run;
	for (enum direction direction = FORWARD; direction <= REVERSE; direction++) {
		sim->network.stacks[direction] = sim->hosts[direction].stack;
		sim->network.addresses[direction] = address_of(direction, 0);
	}
	for (size_t i = 0; i < sim->scenario->flow_count; i++) {
		struct flow *flow = &sim->flows[i];

		for (size_t lane = 0; lane < sim->network.lane_count; lane++) {
			flow->routes[lane].receive = host_input;
			flow->routes[lane].receiver = &sim->ports[lane];
		}
		if (!flow_prepare(flow, &sim->scenario->flows[i], i, &sim->network))
			return false;
	}
	return true;
}

struct sim *sim_new(const struct scenario *scenario, const struct sim_files *files)
{
	struct sim *sim = calloc(1, sizeof(*sim) + scenario->flow_count * sizeof(struct flow));

	if (!sim)
		return NULL;
	sim->scenario = scenario;
	sim->trace = files->trace;
	for (size_t i = 0; i < scenario->change_count; i++)
		agenda_add(&sim->agenda, scenario->changes[i].at, change_link, sim);
	agenda_add(&sim->agenda, scenario->run.warmup, end_warmup, sim);
	agenda_add(&sim->agenda, scenario->run.interval, take_samples, sim);
	start_lanes(sim);
	if (!start_host(sim, FORWARD, files->pcaps[FORWARD]) ||
	    !start_host(sim, REVERSE, files->pcaps[REVERSE]) || !start_flows(sim)) {
		sim_free(sim);
		return NULL;
	}
	if (files->stream)
		sim->flows[0].streams[sim->flows[0].out]->player->output = files->stream;
	if (sim->trace)
		trace_write_header(sim->trace);
	return sim;
}

void sim_free(struct sim *sim)
{
	if (!sim)
		return;
	for (enum direction direction = FORWARD; direction <= REVERSE; direction++)
		stack_free(sim->hosts[direction].stack);
	for (size_t lane = 0; lane < sim->network.lane_count; lane++)
		link_free(&sim->links[lane]);
	for (size_t i = 0; i < sim->scenario->flow_count; i++)
		flow_release(&sim->flows[i]);
	agenda_free(&sim->agenda);
	free(sim);
}

const char *sim_run(struct sim *sim)
{
	struct agenda *agenda = &sim->agenda;
	struct stack *near = sim->hosts[FORWARD].stack, *far = sim->hosts[REVERSE].stack;

	while (!agenda->failure && !sim->all_over) {
		nanos near_due = stack_deadline(near), far_due = stack_deadline(far);
		nanos due = max_u64(min_u64(near_due, far_due), agenda->now);

		if (min_u64(due, agenda_next(agenda)) > sim->scenario->run.time) {
			agenda->now = sim->scenario->run.time;
			break;
		}
		if (agenda_next(agenda) < due) {
			agenda_step(agenda);
		} else {
			agenda->now = due;
			stack_run(near_due <= far_due ? near : far, due);
		}
	}
	return agenda->failure;
}
