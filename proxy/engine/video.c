/* The defaults of a flow that is recognised as video (docs/video.md). */
#include "proxy/engine/engine_internal.h"

#include "common/macros.h"

/* Four round trips give a lost packet three more tries, and a key frame needs time of its own. */
#define LATENCY_ROUND_TRIPS 4
#define MIN_LATENCY (400 * MILLISECOND)

bool video_is_wanted(const struct engine *engine)
{
	const struct engine_config *config = &engine->group->config;

	return !config->is_plain && !config->ignores_media && !engine->session.peer.ignores_media &&
	       !engine->stream.is_file && !engine->session.stream.takes_file;
}

bool video_may_be_repaired(const struct engine *engine)
{
	return video_is_wanted(engine) &&
	       (engine->session.is_repairing || agreement_allows_repair(engine));
}

nanos video_overtime(nanos latency)
{
	return latency / 2;
}

bool video_is_sent(const struct engine *engine)
{
	return engine->shedder.sieve.media.is_video && video_is_wanted(engine);
}

/* It only grows, and not by little, since a receiver that plays out must pause for each step. */
static nanos suitable_latency(const struct engine *engine)
{
	nanos wanted = clamp_u64(LATENCY_ROUND_TRIPS * engine->session.gauge.least_rtt, MIN_LATENCY,
				 LATENCY_MAX_MS * MILLISECOND);

	if (engine->session.peer.has_latency)
		return engine->session.peer_latency;
	if (engine->latency >= MIN_LATENCY && 4 * wanted < 5 * engine->latency)
		return engine->latency;
	return wanted / MILLISECOND * MILLISECOND;
}

/* What is under way gets the new time too, since the first key frame is among it. */
static void change_latency(struct engine *engine, nanos latency)
{
	struct session *session = &engine->session;

	if (latency > engine->latency && session->first_deadline != 0) {
		nanos more = engine_start_end(latency, 0) - engine_start_end(engine->latency, 0);

		session->first_deadline += more;
		repair_extend(&engine->repair, latency - engine->latency);
	}
	engine->latency = latency;
}

void video_follow_agreement(struct engine *engine)
{
	if (!video_is_sent(engine))
		return;
	if (engine->group->config.latency_ms == 0)
		change_latency(engine, suitable_latency(engine));
	if (engine->session.is_open)
		agreement_repair_unless_refused(engine);
}
