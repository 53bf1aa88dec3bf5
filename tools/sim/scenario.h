/*
 * What to simulate: two hosts, a link between them or several, and flows over it.
 *
 * Settings come in layers: the defaults, a file, the flags, and for the link its later changes.
 * Every setting is made of 64-bit words, and a layer holds NOT_GIVEN in those that it leaves alone.
 */
#ifndef SIM_SCENARIO_H
#define SIM_SCENARIO_H

#include "common/nanos.h"
#include "common/settings.h"
#include "libclient/options.h"

#define NOT_GIVEN UINT64_MAX
#define MAX_FLOWS 256
#define MAX_CHANGES 1024
#define MAX_UPLINKS 4
#define FLOW_NAME_SIZE 32
#define TS_PACKET_SIZE 188
#define TCP_OVERHEAD 52 /* IPv4, and TCP with timestamps */

/* Also names the host that sends that way. */
enum direction {
	FORWARD,
	REVERSE,
	BOTH_WAYS,
};

static inline enum direction opposite(enum direction direction)
{
	return direction == FORWARD ? REVERSE : FORWARD;
}

enum discipline {
	DROP_TAIL,
	RED,
	CODEL,
	FQ_CODEL,
};

enum protocol {
	PROTOCOL_DCCP,
	PROTOCOL_RELAY,
	PROTOCOL_UDP,
	PROTOCOL_RENO,
	PROTOCOL_CUBIC,
};

enum source_kind {
	SOURCE_BULK,
	SOURCE_CONSTANT,
	SOURCE_ON_OFF,
	SOURCE_VIDEO,
	SOURCE_MPEGTS,
};

enum timing {
	TIMING_FFMPEG,
	TIMING_EVEN,
};

enum queue_unit {
	IN_PACKETS,
	IN_BYTES,
	IN_TIME,
};

extern const char *const direction_names[];
extern const char *const protocol_names[];
extern const char *const source_names[];

struct queue_limit {
	uint64_t unit;
	uint64_t amount;
};

/* One direction. dccpsim(1) describes the fields. */
struct link_settings {
	struct link_shape { /* what the reverse direction inherits */
		uint64_t rate;
		nanos delay;
		struct queue_limit queue;
		uint64_t discipline;
		double red_min, red_max, red_probability, red_weight;
		nanos codel_target, codel_interval;
	} shape;
	union {
		const struct cellular_trace *trace; /* or NULL */
		uint64_t word;
	} cellular;
	nanos cellular_start;
	uint64_t policer; /* bit/s; 0 for none */
	uint64_t policer_burst;
	double loss;
	double loss_burst; /* 0 for independent losses */
	uint64_t loss_every;
	nanos jitter;
	double reorder;
	nanos reorder_delay;
	nanos reorder_jitter;
	nanos bunch;
};

struct link_layer {
	struct link_settings forward, reverse;
};

/* One more address of the host that sends forward, and the link that joins it to the other. */
struct uplink_settings {
	struct link_layer link;
	uint64_t shares; /* the number of an earlier uplink whose link it uses instead */
};

struct link_change {
	nanos at;
	uint64_t uplink; /* they count from 1, which is `link` itself */
	struct link_layer link;
};

struct flow_settings {
	char name[FLOW_NAME_SIZE];
	uint64_t protocol;
	uint64_t direction;
	nanos start, stop;
	nanos extra_delay;
	struct socket_options options, receiver_options;
	uint64_t chosen_options, chosen_receiver_options; /* the OPTION_BIT()s that were given */
	nanos latency;					  /* 0 if it was not given */
	uint64_t repair, playout;			  /* each an enum choice */
	uint64_t ignores_media;

	uint64_t source;
	uint64_t size;
	uint64_t count;
	nanos deadline;
	uint64_t bitrate;
	nanos on, off;
	double frame_rate;
	nanos key_interval;
	double key_ratio;
	double frame_variation;
	nanos follow; /* the encoder's lag; 0 if it ignores the target rate */
	double overshoot;
	uint64_t b_frames;
	uint64_t timing;
	union {
		const struct recording *recording; /* or NULL */
		uint64_t word;
	} play;
	uint64_t rtp; /* an enum choice */
};

static inline bool is_tcp(uint64_t protocol)
{
	return protocol == PROTOCOL_RENO || protocol == PROTOCOL_CUBIC;
}

static inline bool has_frames(uint64_t source)
{
	return source == SOURCE_VIDEO || source == SOURCE_MPEGTS;
}

struct run_settings {
	nanos time, warmup, interval;
	uint64_t seed;
	uint64_t mtu;
};

struct scenario {
	struct run_settings run;
	struct link_layer link;
	struct uplink_settings more_uplinks[MAX_UPLINKS - 1];
	size_t more_uplink_count;
	struct flow_settings flows[MAX_FLOWS];
	size_t flow_count;
	struct link_change changes[MAX_CHANGES];
	size_t change_count;
};

/* The layer of the flags. Its flow applies to every flow. */
struct overrides {
	struct run_settings run;
	struct link_layer link;
	struct flow_settings flow;
};

/* The keys of a file. All that hold one value are SETTING_PARSED, so flags can use them too. */
extern const struct setting run_keys[], link_keys[], flow_keys[];
const struct setting *scenario_keys(void);

/* Sets the option that `setting` names in a struct socket_options. */
bool parse_socket_option(const struct setting *setting, const char *text, void *field,
			 char problem[SETTING_PROBLEM_SIZE]);

void layer_clear(void *layer, size_t size);
void layer_apply(void *settings, const void *layer, size_t size);

/* Reads `path` unless it is NULL. Afterwards only the links and `changes` are still layers. */
bool scenario_load(struct scenario *scenario, const char *path, const struct overrides *flags,
		   char error[SETTINGS_ERROR_SIZE]);

void link_settings_resolve(const struct link_layer *layer, enum direction direction,
			   struct link_settings *settings);

/* These count the uplinks from 0. */
static inline size_t uplink_count(const struct scenario *scenario)
{
	return 1 + scenario->more_uplink_count;
}

static inline size_t changed_uplink(const struct link_change *change)
{
	return change->uplink == NOT_GIVEN ? 0 : change->uplink - 1;
}

const struct link_layer *uplink_layer(const struct scenario *scenario, size_t uplink);
/* The uplink whose link it uses: its own, unless it shares one. */
size_t uplink_owner(const struct scenario *scenario, size_t uplink);

/* What is wrong with a layer's keys taken together, or NULL. */
const char *flow_settings_fault(const struct flow_settings *flow);
const char *link_layer_fault(const struct link_layer *layer);

#endif
