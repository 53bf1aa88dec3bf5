/*
 * The simulation: two hosts, each a protocol core as the daemon has it, joined by links.
 *
 * Time jumps to whichever comes first, the agenda's next event or a core's deadline. The hosts take
 * no time to work. Nothing reads a clock or the system's randomness, so a seed fixes the whole run.
 */
#ifndef SIM_SIM_H
#define SIM_SIM_H

#include "tools/sim/flow.h"

#include <stdio.h>

/* Any may be NULL. */
struct sim_files {
	FILE *trace;
	FILE *pcaps[2]; /* at each host */
	FILE *stream;	/* what arrives of the first flow, which must play a recording */
};

struct host {
	struct sim *sim;
	struct stack *stack;
	struct chance chance;
	FILE *pcap;
};

/* Where a lane ends. */
struct port {
	struct host *host;
	struct tuple addresses;
};

struct sim {
	const struct scenario *scenario;
	struct agenda agenda;
	struct host hosts[2]; /* by the direction that each sends in */
	struct network network;
	struct sim_link links[MAX_LANES]; /* by lane; an uplink that shares leaves its own idle */
	struct port ports[MAX_LANES];
	struct link_layer layers[MAX_UPLINKS]; /* with the changes so far */
	size_t changes_made;
	nanos measured_since;
	bool all_over;
	FILE *trace;
	uint8_t arriving[UINT16_MAX];
	struct flow flows[]; /* one for each of the scenario's */
};

/* NULL if out of memory. The scenario and the files must outlive it. */
struct sim *sim_new(const struct scenario *scenario, const struct sim_files *files);
void sim_free(struct sim *sim);

/* Runs to the scenario's time, or until every flow is over. Returns NULL, or why it had to stop. */
const char *sim_run(struct sim *sim);

#endif
