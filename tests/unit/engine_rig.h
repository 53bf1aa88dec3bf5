/*
 * Two relay engines, joined by a model of DCCP that may do anything DCCP can and more: it loses,
 * delays, repeats and refuses packets, changes their size, and lies in its delivery reports. Each
 * choice comes from `choose`, so a seed or a fuzzer can drive it. A broken promise aborts.
 */
#ifndef TESTS_ENGINE_RIG_H
#define TESTS_ENGINE_RIG_H

#include "proxy/engine/engine.h"

#define RIG_MAX_DATAGRAMS 4096
#define RIG_MAX_IN_FLIGHT 1024

/* A packet, or the report about it. */
struct passage {
	nanos due;
	uint8_t *bytes; /* NULL for a report */
	size_t length;
	struct dccp_event report;
};

struct rig_end {
	struct engine_rig *rig;
	struct rig_end *peer;
	struct counters counters;
	struct engine_group *group;
	struct engine *engine;
	size_t packet_size;
	size_t room; /* packets that the connection will take */
	bool wants_reports;
	uint64_t heard_flow_id;
	struct passage inbound[RIG_MAX_IN_FLIGHT];
	size_t inbound_count;

	/* Of the datagrams that this end was given. Each begins with its number, if that fits. */
	uint16_t sizes[RIG_MAX_DATAGRAMS];
	bool arrived[RIG_MAX_DATAGRAMS];
	size_t queued;
	size_t wholly_sent;
	uint32_t next_to_finish; /* sequence numbers, on this connection */

	/* Of those that it received. */
	size_t delivered;
	size_t next_in_order;
	size_t numbered; /* up to the highest sequence number, on earlier connections */
	uint32_t next_unseen;
	bool owes_end_of_run;
};

struct engine_rig {
	/* A number below `limit`. Zero must be the ordinary choice. */
	uint64_t (*choose)(void *context, uint64_t limit);
	void *context;
	/* The link. Each fault strikes so many packets in a hundred. */
	unsigned loss, repeats, lies;
	nanos delay, jitter;

	nanos now;
	bool is_open;
	bool is_ordered;
	struct rig_end caller, listener;
};

#define RIG_FLOW_ID UINT64_C(0x0123456789abcdef)

/* The link's fields are set, and the rest is zero. No connection is open yet. */
void rig_start(struct engine_rig *rig, struct engine_config caller, struct engine_config listener);
void rig_connect(struct engine_rig *rig);
void rig_disconnect(struct engine_rig *rig, bool has_failed);

void rig_send(struct rig_end *end, uint16_t size);
void rig_set_room(struct rig_end *end, size_t packets);
/* Runs each engine only when it is given something, or at its deadline. */
void rig_pass(struct engine_rig *rig, nanos span);
/* One of all the above, as chosen. */
void rig_step(struct engine_rig *rig);

/* Frees the engines. With `checks_counts`, each datagram must be in exactly one counter. */
void rig_finish(struct engine_rig *rig, bool checks_counts);

#endif
