/*
 * The options of a relay's socket, and what the two ends agree on in SETTINGS frames.
 *
 * The caller's settings ride in every packet until they are answered. So whatever is lost, they
 * reach the listener no later than the first datagram. Only a caller with no data needs a timer.
 */
#include "proxy/engine/engine_internal.h"

#include "common/macros.h"

/*
 * A Request is repeated after one second, then after two more (RFC 4340 8.1.1). A new attempt in
 * place of the second repeat keeps a returning peer from waiting more than a second, and the
 * keepalive does the same for an open connection.
 */
#define CONNECT_TIMEOUT_MS 2000
#define KEEPALIVE_MS 1000
#define PEER_TIMEOUT_MS 10000

#define QUESTION_INTERVAL (250 * MILLISECOND)

/* The send queue holds this end's own `latency` of a 250 Mbit/s stream. No caller enlarges it. */
#define QUEUE_BYTES_PER_MS UINT64_C(31250)
#define QUEUE_MIN_BYTES (UINT64_C(256) * 1024)
#define QUEUE_MAX_BYTES (UINT64_C(16) * 1024 * 1024)

static const struct {
	enum dccp_option option;
	int64_t value;
} for_repair[] = {
	{ DCCP_OPT_EVENTS, DCCP_EVENT_BIT(DCCP_EVENT_DELIVERY) },
	{ DCCP_OPT_QUEUE_POLICY, DCCP_QUEUE_PRIORITY },
};

uint32_t engine_own_latency_ms(const struct engine_config *config)
{
	return config->latency_ms ? config->latency_ms : LATENCY_DEFAULT_MS;
}

/* Playout waits out the whole latency anyway, so repair adds no delay to it. */
enum choice agreement_own_repair(const struct engine_config *config)
{
	return config->repair == CHOICE_UNSTATED && config->plays_out ? CHOICE_ON : config->repair;
}

static int64_t default_service(const struct engine_config *config)
{
	if (config->is_plain)
		return 0;
	return config->replay_window ? FRAMING_SERVICE_DTLS : FRAMING_SERVICE;
}

static void choose(struct option_choices *options, enum dccp_option option, int64_t value)
{
	options_put(&options->values, option, value);
	options->chosen |= OPTION_BIT(option);
}

static void suggest(struct option_choices *options, enum dccp_option option, int64_t value)
{
	if (!(options->chosen & OPTION_BIT(option)))
		choose(options, option, value);
}

/* A listener follows its caller. Plain framing is for other people's DCCP (RFC 4340 19.5). */
static bool prefers_live_ccid(const struct engine_config *config,
			      const struct option_choices *options)
{
	const uint64_t both = OPTION_BIT(DCCP_OPT_TX_CCIDS) | OPTION_BIT(DCCP_OPT_RX_CCIDS);

	return config->is_caller && !config->is_plain && (options->chosen & both) != both;
}

void engine_choose_options(const struct engine_config *config, struct option_choices *options)
{
	uint64_t queue = engine_own_latency_ms(config) * QUEUE_BYTES_PER_MS;

	suggest(options, DCCP_OPT_SERVICE, default_service(config));
	suggest(options, DCCP_OPT_CONNECT_TIMEOUT, CONNECT_TIMEOUT_MS);
	suggest(options, DCCP_OPT_KEEPALIVE, KEEPALIVE_MS);
	suggest(options, DCCP_OPT_PEER_TIMEOUT, PEER_TIMEOUT_MS);
	suggest(options, DCCP_OPT_SEND_QUEUE,
		(int64_t)clamp_u64(queue, QUEUE_MIN_BYTES, QUEUE_MAX_BYTES));
	if (prefers_live_ccid(config, options))
		suggest(options, DCCP_OPT_LIVE_CCID, DCCP_LIVE_PREFER);
	if (agreement_own_repair(config) != CHOICE_ON)
		return;
	for (size_t i = 0; i < ARRAY_SIZE(for_repair); i++)
		choose(options, for_repair[i].option, for_repair[i].value);
}

void agreement_begin(struct engine *engine, nanos now)
{
	struct session *session = &engine->session;

	session->is_repairing = agreement_own_repair(&engine->group->config) == CHOICE_ON;
	session->receive_latency = engine->latency;
	session->next_question = now;
}

struct settings agreement_own(const struct engine *engine)
{
	const struct engine_config *config = &engine->group->config;
	struct settings settings = { .latency_ms = (uint32_t)(engine->latency / MILLISECOND),
				     .plays_out = config->plays_out,
				     .confirms = true };

	settings.video = (struct video_wishes){ .are_stated = true,
						.has_latency = config->latency_ms != 0,
						.refuses_repair = config->repair == CHOICE_OFF,
						.ignores_media = config->ignores_media };
	if (config->is_caller) {
		settings.repair = agreement_own_repair(config);
		settings.flow_id = engine->flow_id;
		settings.idle_timeout_ms = config->idle_timeout_ms;
	} else {
		settings.is_answer = true;
		settings.repair = engine->session.is_repairing ? CHOICE_ON : CHOICE_OFF;
	}
	return settings;
}

static bool prepare_for_repair(struct engine *engine)
{
	for (size_t i = 0; i < ARRAY_SIZE(for_repair); i++)
		if (!engine->driver->set_option(engine->owner, for_repair[i].option,
						for_repair[i].value))
			return false;
	return true;
}

bool agreement_allows_repair(const struct engine *engine)
{
	const struct engine_config *config = &engine->group->config;

	return !engine->session.peer.refuses_repair && config->repair != CHOICE_OFF &&
	       !config->is_plain;
}

void agreement_repair_unless_refused(struct engine *engine)
{
	if (!engine->session.is_repairing && agreement_allows_repair(engine))
		engine->session.is_repairing = prepare_for_repair(engine);
}

/* Release 0.1 always states a latency, and its answer says no to repair if nobody has chosen. */
static struct video_wishes wishes_in(const struct settings *settings)
{
	struct video_wishes wishes = settings->video;

	if (!wishes.are_stated) {
		wishes.has_latency = settings->latency_ms != LATENCY_DEFAULT_MS;
		wishes.refuses_repair = settings->repair == CHOICE_OFF && !settings->is_answer;
	}
	wishes.has_latency &= settings->latency_ms != 0;
	return wishes;
}

static void follow_peer(struct engine *engine, const struct settings *settings)
{
	struct session *session = &engine->session;

	session->peer_plays_out = settings->plays_out;
	session->stream.peer_confirms = settings->confirms;
	session->peer = wishes_in(settings);
	session->peer_latency = min_u64(settings->latency_ms, LATENCY_MAX_MS) * MILLISECOND;
	if (!engine->group->config.latency_ms && settings->latency_ms)
		session->receive_latency = session->peer_latency;
	if (settings->repair == CHOICE_ON && !session->is_repairing)
		session->is_repairing = prepare_for_repair(engine);
	else if (settings->repair == CHOICE_OFF ||
		 (settings->repair == CHOICE_UNSTATED && settings->is_answer))
		session->is_repairing = false;
}

static void follow_caller(struct engine *engine, const struct settings *settings)
{
	engine->latency = engine->session.receive_latency;
	if (!engine->group->config.idle_timeout_ms && settings->idle_timeout_ms)
		engine->idle_timeout =
			min_u64(settings->idle_timeout_ms, IDLE_TIMEOUT_MAX_ADOPTED_MS) *
			MILLISECOND;
	if (settings->flow_id && engine->driver->identified)
		engine->driver->identified(engine->owner, settings->flow_id);
}

void agreement_take(struct engine *engine, const struct settings *settings)
{
	struct session *session = &engine->session;

	if (settings->is_answer != engine->group->config.is_caller)
		return;
	if (!session->heard_settings) {
		follow_peer(engine, settings);
		if (!settings->is_answer)
			follow_caller(engine, settings);
		video_follow_agreement(engine);
	}
	session->heard_settings = true;
	stream_follow_agreement(engine);
	session->owes_settings = !settings->is_answer;
}

nanos agreement_question_time(const struct engine *engine)
{
	const struct engine_config *config = &engine->group->config;
	const struct session *session = &engine->session;

	if (!session->is_open || session->is_blocked || !config->is_caller || config->is_plain ||
	    session->heard_settings || session->packer.next_sequence != 0)
		return NEVER;
	return session->next_question;
}

struct dccp_message agreement_packet(struct engine *engine, uint8_t *bytes, nanos now)
{
	const struct settings settings = agreement_own(engine);
	size_t length = frame_write_header(bytes);

	engine->session.owes_settings = false;
	engine->session.next_question = now + QUESTION_INTERVAL;
	return (struct dccp_message){
		.data = bytes,
		.length = length + frame_write_settings(bytes + length, &settings),
		.deadline = now + max_u64(engine->latency, QUESTION_INTERVAL),
	};
}
