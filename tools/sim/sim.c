#include "tools/sim/sim.h"

#include "common/macros.h"
#include "link/ip.h"
#include "tools/sim/pcap.h"
#include "tools/sim/trace.h"

#include <stdlib.h>

/* From the ranges for documentation (RFC 5737). */
static const uint8_t host_addresses[2][4] = { { 192, 0, 2, 1 }, { 198, 51, 100, 1 } };

/* ---- A host's two sides ---- */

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

	if (host->pcap)
		pcap_write_packet(host->pcap, packet, host->sim->agenda.now);
	link_send(&flow->routes[host - host->sim->hosts], packet);
}

static void capture_arrival(const struct host *host, const struct parcel *parcel)
{
	const struct tuple back = { .local = host->addresses.remote,
				    .remote = host->addresses.local };
	const struct outgoing packet = { .tuple = &back,
					 .header = host->sim->arriving,
					 .header_length = parcel->length,
					 .traffic_class = parcel->traffic_class };

	pcap_write_packet(host->pcap, &packet, host->sim->agenda.now);
}

static void host_input(void *receiver, const struct parcel *parcel)
{
	struct host *host = receiver;
	struct sim *sim = host->sim;
	const struct incoming packet = {
		.tuple = host->addresses,
		.bytes = sim->arriving,
		.length = parcel->length,
		.ecn = parcel->traffic_class & IP_ECN_MASK,
		.link_mtu = (uint32_t)sim->scenario->run.mtu,
	};

	memcpy(sim->arriving, parcel->bytes, parcel->stored);
	if (host->pcap)
		capture_arrival(host, parcel);
	stack_input(host->stack, &packet, sim->agenda.now);
	memset(sim->arriving, 0, parcel->stored);
}

/* ---- Events of the whole ---- */

static void configure_links(struct sim *sim)
{
	for (enum direction direction = FORWARD; direction <= REVERSE; direction++) {
		struct link_settings settings;

		link_settings_resolve(&sim->link, direction, &settings);
		link_configure(&sim->hosts[direction].link, &settings);
	}
}

static void change_link(void *subject)
{
	struct sim *sim = subject;

	layer_apply(&sim->link, &sim->scenario->changes[sim->changes_made++].link,
		    sizeof(sim->link));
	configure_links(sim);
}

static void end_warmup(void *subject)
{
	struct sim *sim = subject;

	sim->measured_since = sim->agenda.now;
	for (enum direction direction = FORWARD; direction <= REVERSE; direction++)
		memset(&sim->hosts[direction].link.figures, 0, sizeof(struct link_figures));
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
				&sample, sim->hosts[direction].link.queue.packets);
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
					     .output = host_output };

	host->sim = sim;
	host->addresses.local = ip_from_v4(host_addresses[direction]);
	host->addresses.remote = ip_from_v4(host_addresses[opposite(direction)]);
	host->chance = chance_new(seed, CHANCE_HOST, direction);
	host->pcap = pcap;
	link_start(&host->link, &sim->agenda, seed, direction);
	if (pcap)
		pcap_write_header(pcap);
	host->stack = stack_new(&driver, &limits);
	return host->stack != NULL;
}

static bool start_flows(struct sim *sim)
{
	sim->network = (struct network){
		.agenda = &sim->agenda,
		.run = &sim->scenario->run,
		.links = { &sim->hosts[FORWARD].link, &sim->hosts[REVERSE].link },
		.stacks = { sim->hosts[FORWARD].stack, sim->hosts[REVERSE].stack },
		.addresses = { sim->hosts[FORWARD].addresses.local,
			       sim->hosts[REVERSE].addresses.local },
	};
	for (size_t i = 0; i < sim->scenario->flow_count; i++) {
		struct flow *flow = &sim->flows[i];

		for (enum direction direction = FORWARD; direction <= REVERSE; direction++) {
			flow->routes[direction].receive = host_input;
			flow->routes[direction].receiver = &sim->hosts[opposite(direction)];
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
	sim->link = scenario->link;
	sim->trace = files->trace;
	for (size_t i = 0; i < scenario->change_count; i++)
		agenda_add(&sim->agenda, scenario->changes[i].at, change_link, sim);
	agenda_add(&sim->agenda, scenario->run.warmup, end_warmup, sim);
	agenda_add(&sim->agenda, scenario->run.interval, take_samples, sim);
	if (!start_host(sim, FORWARD, files->pcaps[FORWARD]) ||
	    !start_host(sim, REVERSE, files->pcaps[REVERSE]) || !start_flows(sim)) {
		sim_free(sim);
		return NULL;
	}
	configure_links(sim);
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
	for (enum direction direction = FORWARD; direction <= REVERSE; direction++) {
		stack_free(sim->hosts[direction].stack);
		link_free(&sim->hosts[direction].link);
	}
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
