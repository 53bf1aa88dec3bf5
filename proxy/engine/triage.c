#include "proxy/engine/engine_internal.h"

#include "common/macros.h"
#include "proxy/engine/outlook.h"

#define METER_PERIOD (500 * MILLISECOND)
#define STRIPPING_SPELL (10 * SECOND)

void triage_note_input(struct triage *triage, size_t bytes, nanos now)
{
	if (now >= triage->period_end) {
		triage->bytes_before =
			now < triage->period_end + METER_PERIOD ? triage->bytes_lately : 0;
		triage->bytes_lately = 0;
		triage->period_end = now + METER_PERIOD;
	}
	triage->bytes_lately += bytes;
}

double triage_source_rate(const struct triage *triage)
{
	uint64_t bytes = triage->bytes_before ? triage->bytes_before : triage->bytes_lately;

	return (double)bytes * SECOND / METER_PERIOD;
}

static nanos least_deadline(const struct engine *engine)
{
	return max_u64(max_u64(engine->epoch + engine->latency, engine_grace_end(engine)),
		       engine->session.first_deadline);
}

nanos triage_deadline(const struct engine *engine, const struct backlog_entry *entry)
{
	return max_u64(entry->arrival + engine->latency, least_deadline(engine));
}

static struct forecast make_forecast(const struct engine *engine, nanos now)
{
	const struct gauge *gauge = &engine->session.gauge;

	return (struct forecast){
		.rate = gauge->path_rate,
		.start = now + (nanos)((double)gauge_queued(gauge) / 2 / gauge->path_rate * SECOND),
		.latency = engine->latency,
		.least_deadline = least_deadline(engine),
		/* A receiver that plays out has no use for a late frame. */
		.overtime = engine->session.peer_plays_out ? 0 : video_overtime(engine->latency),
	};
}

static bool spares_disposable(struct triage *triage, const struct outlook *outlook)
{
	triage->disposable_debt += outlook->disposable_share < 1 ? outlook->disposable_share : 1;
	if (outlook->disposable_share == 0 || triage->disposable_debt < 0.5)
		return true;
	triage->disposable_debt--;
	return false;
}

bool triage_keeps(struct engine *engine, const struct video_frame *frame, nanos now)
{
	struct shedder *shedder = &engine->shedder;
	struct triage *triage = &shedder->triage;
	double path_rate = engine->session.gauge.path_rate;
	nanos deadline = triage_deadline(engine, shedder->sieve.waiting.first);
	bool is_overloaded =
		now < shedder->shedding_until && triage_source_rate(triage) > path_rate;
	struct forecast forecast;
	struct outlook outlook;

	if (now > deadline + video_overtime(engine->latency))
		return false;
	/* A rate from a stall or a start is no reason to drop what has time left. */
	if (frame->facts.is_second_field || path_rate == 0 ||
	    (!is_overloaded && now + engine->latency / 2 < deadline))
		return true;
	forecast = make_forecast(engine, now);
	/* A cut cannot be undone, and the path may be recovering. */
	if (!video_frame_is_disposable(frame))
		forecast.rate = gauge_hopeful_rate(&engine->session.gauge);
	outlook = outlook_for(frame, &shedder->sieve, &forecast);
	if (outlook.is_tight)
		triage->stripping_until = now + STRIPPING_SPELL;
	if (video_frame_is_disposable(frame))
		return !outlook.delays_key && spares_disposable(triage, &outlook);
	if (frame->facts.lowest_dependent_layer > 0 || video_frame_only_leads(frame))
		return !outlook.is_crowded && !outlook.delays_key;
	if (video_frame_is_key(frame))
		return !outlook.is_late || !outlook.has_key;
	return now <= deadline + forecast.overtime && !outlook.delays_key;
}
