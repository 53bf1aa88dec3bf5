/* Every key of a scenario file, with its unit and range. Keys are only ever added. */
#include "tools/sim/scenario.h"

#include "ccid/ccid.h"
#include "common/macros.h"
#include "proxy/engine/engine.h"
#include "tools/sim/path/cellular.h"
#include "tools/sim/source.h"
#include "tools/sim/units.h"
#include "tools/sim/video/recording.h"

#include <stdio.h>
#include <string.h>

#define MINUTE (60 * SECOND)
#define DAY (24 * 60 * MINUTE)
#define FASTEST INT64_C(10000000000)
#define LARGEST_EXACT ((INT64_C(1) << 53) - 1) /* in any reader of JSON */

const char *const direction_names[] = { "forward", "reverse", "both", NULL };
const char *const protocol_names[] = { "dccp", "relay", "udp", "reno", "cubic", NULL };
const char *const source_names[] = { "bulk", "constant", "on_off", "video", "mpegts", NULL };
static const char *const media_names[] = { "auto", "off", NULL };
static const char *const timing_names[] = { "ffmpeg", "even", NULL };
static const char *const discipline_names[] = { "drop_tail", "red", "codel", "fq_codel", NULL };

static bool complain(char problem[SETTING_PROBLEM_SIZE], const char *fault)
{
	if (fault)
		(void)snprintf(problem, SETTING_PROBLEM_SIZE, "%s", fault);
	return !fault;
}

/* A name needs no quoting in CSV, and is never a formula to a spreadsheet. */
static bool parse_name(const struct setting *setting, const char *text, void *field,
		       char problem[SETTING_PROBLEM_SIZE])
{
	size_t length =
		strspn(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_.-");

	if (length == 0 || length >= setting->size || text[length] || text[0] == '-')
		return complain(problem,
				"expected 1 to 31 letters, digits, '_', '.' and inner '-'");
	memset(field, 0, setting->size);
	memcpy(field, text, length);
	return true;
}

static bool parse_cellular(const struct setting *setting, const char *text, void *field,
			   char problem[SETTING_PROBLEM_SIZE])
{
	const struct cellular_trace **trace = (const struct cellular_trace **)field;

	(void)setting;
	*trace = text[0] ? cellular_load(text, problem) : NULL;
	return *trace || !text[0];
}

static bool parse_recording(const struct setting *setting, const char *text, void *field,
			    char problem[SETTING_PROBLEM_SIZE])
{
	const struct recording **recording = (const struct recording **)field;

	(void)setting;
	*recording = recording_load(text, problem);
	return *recording != NULL;
}

static bool parse_choice(const struct setting *setting, const char *text, void *field,
			 char problem[SETTING_PROBLEM_SIZE])
{
	static const char *const words[] = { "0", "1", "off", "on", "false", "true", NULL };
	uint64_t position;

	(void)setting;
	if (!parse_word(&(struct setting){ .words = words }, text, &position, problem))
		return false;
	*(uint64_t *)field = position % 2 ? CHOICE_ON : CHOICE_OFF;
	return true;
}

static bool has_ccids(int64_t list)
{
	struct preferences unused;

	return (uint64_t)list == NOT_GIVEN || ccid_preferences(list, &unused);
}

bool parse_socket_option(const struct setting *setting, const char *text, void *field,
			 char problem[SETTING_PROBLEM_SIZE])
{
	struct socket_options *options = field;

	if (!options_parse(options, setting->name, text, problem))
		return false;
	return (has_ccids(options->tx_ccids) && has_ccids(options->rx_ccids)) ||
	       complain(problem, "no such CCID; there are 2, 3, 4 and live (248)");
}

static bool check_flow(const struct setting *setting, const char *text, void *field,
		       char problem[SETTING_PROBLEM_SIZE])
{
	(void)setting;
	(void)text;
	return complain(problem, flow_settings_fault(field));
}

static bool check_change(const struct setting *setting, const char *text, void *field,
			 char problem[SETTING_PROBLEM_SIZE])
{
	const struct link_change *change = field;

	(void)setting;
	(void)text;
	return change->at != NOT_GIVEN || complain(problem, "a change needs a time: at = 30;");
}

#define VALUE(key, owner, field, parser, from, to)                                                 \
	{ SETTING(key, SETTING_PARSED, owner, field), .parse = (parser), .least = (from),          \
	  .most = (to) }
#define WORD(key, owner, field, names)                                                             \
	{ SETTING(key, SETTING_PARSED, owner, field), .parse = parse_word, .words = (names) }
#define GROUP(key, owner, field, keys)                                                             \
	{ SETTING(key, SETTING_GROUP, owner, field), .members = (keys) }
#define RUN(field, ...) VALUE(#field, struct run_settings, field, __VA_ARGS__)
#define SHAPE(field, ...) VALUE(#field, struct link_settings, shape.field, __VA_ARGS__)
#define LINK(field, ...) VALUE(#field, struct link_settings, field, __VA_ARGS__)
#define FLOW(field, ...) VALUE(#field, struct flow_settings, field, __VA_ARGS__)

const struct setting link_keys[] = {
	SHAPE(rate, parse_rate, 1000, FASTEST),
	SHAPE(delay, parse_duration, 0, MINUTE),
	SHAPE(queue, parse_queue, 0, 0),
	WORD("discipline", struct link_settings, shape.discipline, discipline_names),
	SHAPE(red_min, parse_share, 0, 1),
	SHAPE(red_max, parse_share, 1, 1),
	SHAPE(red_probability, parse_share, 1, 1),
	SHAPE(red_weight, parse_share, 1, 1),
	SHAPE(codel_target, parse_duration, MICROSECOND, MINUTE),
	SHAPE(codel_interval, parse_duration, MICROSECOND, MINUTE),
	LINK(cellular, parse_cellular, 0, 0),
	LINK(cellular_start, parse_seconds, 0, DAY),
	LINK(policer, parse_rate, 0, FASTEST),
	LINK(policer_burst, parse_size, 1500, 1000000000),
	LINK(loss, parse_share, 0, 1),
	LINK(loss_burst, parse_real, 1, 1000000),
	LINK(loss_every, parse_whole, 0, LARGEST_EXACT),
	LINK(jitter, parse_duration, 0, MINUTE),
	LINK(reorder, parse_share, 0, 1),
	LINK(reorder_delay, parse_duration, 0, MINUTE),
	LINK(reorder_jitter, parse_duration, 0, MINUTE),
	LINK(bunch, parse_duration, 0, MINUTE),
	{ 0 },
};

/* A row for each option, one for "ccid", and the end. */
static struct setting option_keys[SOCKET_OPTION_COUNT + 2];

const struct setting flow_keys[] = {
	FLOW(name, parse_name, 0, 0),
	WORD("protocol", struct flow_settings, protocol, protocol_names),
	VALUE("ccid", struct flow_settings, options, parse_socket_option, 0, 0),
	VALUE("multipath", struct flow_settings, options, parse_socket_option, 0, 0),
	WORD("direction", struct flow_settings, direction, direction_names),
	FLOW(start, parse_seconds, 0, DAY),
	FLOW(stop, parse_seconds, MILLISECOND, DAY),
	FLOW(extra_delay, parse_duration, 0, MINUTE),
	GROUP("options", struct flow_settings, options, option_keys),
	GROUP("receiver_options", struct flow_settings, receiver_options, option_keys),
	FLOW(latency, parse_duration, MILLISECOND, LATENCY_MAX_MS *MILLISECOND),
	FLOW(repair, parse_choice, 0, 0),
	FLOW(playout, parse_choice, 0, 0),
	WORD("media", struct flow_settings, ignores_media, media_names),
	WORD("source", struct flow_settings, source, source_names),
	FLOW(size, parse_whole, STAMP_SIZE, UINT16_MAX),
	FLOW(count, parse_whole, 1, LARGEST_EXACT),
	FLOW(deadline, parse_duration, 0, DAY),
	FLOW(bitrate, parse_rate, 1, FASTEST),
	FLOW(on, parse_duration, MILLISECOND, DAY),
	FLOW(off, parse_duration, 0, DAY),
	FLOW(frame_rate, parse_real, 1, 1000),
	FLOW(key_interval, parse_duration, MILLISECOND, MINUTE),
	FLOW(key_ratio, parse_real, 1, 1000),
	FLOW(frame_variation, parse_share, 0, 1),
	FLOW(follow, parse_duration, 0, MINUTE),
	FLOW(overshoot, parse_share, 0, 1),
	FLOW(b_frames, parse_whole, 0, 16),
	WORD("timing", struct flow_settings, timing, timing_names),
	FLOW(play, parse_recording, 0, 0),
	FLOW(rtp, parse_choice, 0, 0),
	{ 0 },
};

static const struct setting change_keys[] = {
	VALUE("at", struct link_change, at, parse_seconds, 0, DAY),
	VALUE("uplink", struct link_change, uplink, parse_whole, 1, MAX_UPLINKS),
	GROUP("link", struct link_change, link.forward, link_keys),
	GROUP("reverse", struct link_change, link.reverse, link_keys),
	{ 0 },
};

static const struct setting uplink_keys[] = {
	GROUP("link", struct uplink_settings, link.forward, link_keys),
	GROUP("reverse", struct uplink_settings, link.reverse, link_keys),
	VALUE("shares", struct uplink_settings, shares, parse_whole, 1, MAX_UPLINKS - 1),
	{ 0 },
};

static const struct setting uplink_element = {
	.type = SETTING_GROUP,
	.size = sizeof(struct uplink_settings),
	.members = uplink_keys,
};

static const struct setting flow_element = {
	.type = SETTING_GROUP,
	.size = sizeof(struct flow_settings),
	.members = flow_keys,
	.parse = check_flow,
};

static const struct setting change_element = {
	.type = SETTING_GROUP,
	.size = sizeof(struct link_change),
	.members = change_keys,
	.parse = check_change,
};

_Static_assert(offsetof(struct scenario, run) == 0, "the top of a file holds the run's keys");

const struct setting run_keys[] = {
	RUN(time, parse_seconds, MILLISECOND, DAY),
	RUN(warmup, parse_seconds, 0, DAY),
	RUN(interval, parse_duration, 100 * MICROSECOND, DAY),
	RUN(seed, parse_whole, 0, LARGEST_EXACT),
	RUN(mtu, parse_whole, 576, UINT16_MAX),
	GROUP("link", struct scenario, link.forward, link_keys),
	GROUP("reverse", struct scenario, link.reverse, link_keys),
	{ SETTING("more_uplinks", SETTING_LIST, struct scenario, more_uplinks),
	  .element = &uplink_element,
	  .count_offset = offsetof(struct scenario, more_uplink_count) },
	{ SETTING("flows", SETTING_LIST, struct scenario, flows), .element = &flow_element,
	  .count_offset = offsetof(struct scenario, flow_count) },
	{ SETTING("changes", SETTING_LIST, struct scenario, changes), .element = &change_element,
	  .count_offset = offsetof(struct scenario, change_count) },
	{ 0 },
};

const struct setting *scenario_keys(void)
{
	for (size_t i = 0; i + 1 < ARRAY_SIZE(option_keys); i++)
		option_keys[i] = (struct setting){ .name = options_key(i),
						   .type = SETTING_PARSED,
						   .parse = parse_socket_option };
	return run_keys;
}
