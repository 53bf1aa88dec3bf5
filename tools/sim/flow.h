/* One flow of the scenario: a stream for each sender, and the transport that carries them. */
#ifndef SIM_FLOW_H
#define SIM_FLOW_H

#include "proto/stack.h"
#include "tools/sim/path/link.h"
#include "tools/sim/stream.h"

/* Over DCCP, flow N joins these ports, plus N. */
#define FIRST_SERVER_PORT 5001
#define FIRST_CLIENT_PORT 50001

/* A lane is one direction of one uplink. Those of the first are numbered as the directions are. */
#define MAX_LANES (2 * (size_t)MAX_UPLINKS)

static inline size_t lane_of(size_t uplink, enum direction direction)
{
	return 2 * uplink + direction;
}

/* What the flows share. The arrays go by the direction that each host sends in. */
struct network {
	struct agenda *agenda;
	const struct run_settings *run;
	struct stack *stacks[2];
	struct ip_address addresses[2];
	struct sim_link *links[MAX_LANES]; /* by lane */
	size_t lane_count;
};

struct flow {
	const struct flow_settings *settings;
	const struct network *network;
	size_t index;
	enum direction out, back;  /* from the end that connects, and to it */
	struct stream *streams[2]; /* by direction, or NULL */
	struct route
		routes[MAX_LANES]; /* by lane; to a DCCP stack, unless the transport changes that */
	void *state;		   /* the transport's: `state_size` bytes that start as zeroes */
	struct counters *relay_counters[2]; /* of the relay that sends that way, or NULL */
	bool is_over;
	int error; /* the errno that ended it early, or 0 */
	char complaint[160];
};

struct transport {
	size_t state_size;
	/* Before time starts. False if out of memory. */
	bool (*prepare)(struct flow *flow);
	/* At the flow's start. */
	void (*open)(struct flow *flow);
	/* Once every stream is drained. It sets `is_over`, now or later. */
	void (*close)(struct flow *flow);
	/* May be NULL. It is called even if `prepare` failed. */
	void (*release)(struct flow *flow);
};

extern const struct transport dccp_transport, relay_transport, udp_transport, tcp_transport;

/* False if out of memory; release it even then. Only the routes' receivers are set before. */
bool flow_prepare(struct flow *flow, const struct flow_settings *settings, size_t index,
		  const struct network *network);
void flow_release(struct flow *flow);

/* Whether the flow's datagrams are at most `largest`. If not, the simulation stops. */
bool flow_check_size(struct flow *flow, size_t largest);

void flow_restart_figures(struct flow *flow);

#endif
