/* CCID 248's rounds, and how its window grows. */
#include "ccid/live_window.h"

#include <math.h>

#define INITIAL_PACKETS 10 /* RFC 6928 */
#define MIN_PACKETS 3
#define MAX_PACKETS 65536

#define IDLE_PERIOD (300 * SECOND)

/* Growth is in bytes for each byte acknowledged, so 1 doubles the window in a round. */
#define START_GROWTH 2
#define RIVAL_GROWTH 1
#define RESUMED_GROWTH 0.5
#define FREE_GROWTH 0.25
#define VACANT_GROWTH (1.0 / 64) /* more for each vacant round past these: */
#define VACANT_ROUNDS 8
#define MAX_STEADY_GROWTH 0.5

#define START_PACING 2.5
#define PACING 1.25

#define FLAT_GROWTH 1.2
#define FLAT_ROUNDS 3
#define START_QUEUE_FACTOR 2.5

/* Another flow's burst may end a start while the window is this small, so it has more tries. */
#define SHORT_START_PACKETS 48
#define START_TRIES 3

/* Against a new flow's slow start, we keep this share of what we had. */
#define HELD_SHARE 0.45

/*
 * A paced flow meets fewer of a queue's overflows than TCP's bursts do, most of all on a short
 * path. So it grows more slowly than Reno (RFC 5681) and Cubic (RFC 9438), to get the same share.
 */
#define RENO_PACKETS 0.45
#define SHORT_RTT (40 * MILLISECOND)
/* Cubic's constant is this over the window, since only a large window would outgrow Reno. */
#define CUBIC_C_PACKETS 20
#define MIN_CUBIC_C 0.1
#define MAX_CUBIC_C 0.4

void live_window_set(struct live_window *window, double bytes)
{
	double size = live_packet_size(window);

	window->bytes = fmin(fmax(bytes, MIN_PACKETS * size), MAX_PACKETS * size);
}

void live_window_restart(struct live_window *window)
{
	window->start = (struct start){ .is_on = true };
}

double live_window_peak_flight(const struct live_window *window)
{
	return fmax(window->peak_flight[0], window->peak_flight[1]);
}

void live_window_init(struct live_window *window, const struct ccid_env *env, nanos now)
{
	*window = (struct live_window){
		.env = env, .path.rtt = env->rtt, .cut.time = now, .idle_since = now
	};
	live_window_set(window, INITIAL_PACKETS * live_packet_size(window));
	live_window_restart(window);
}

/* Slowest where the window was when it was last cut, as Cubic's is. */
static double steady_growth(const struct live_window *window, nanos now)
{
	double size = live_packet_size(window), rtt = in_seconds(rtt_get(window->env->rtt));
	double scale = fmin(fmax(CUBIC_C_PACKETS * size / window->bytes, MIN_CUBIC_C), MAX_CUBIC_C);
	double plateau = cbrt((window->cut.from - window->cut.to) / size / scale);
	double past = in_seconds(now - window->cut.time) - plateau;
	double packets = fmax(RENO_PACKETS * fmin(rtt / in_seconds(SHORT_RTT), 1),
			      3 * scale * past * past * rtt);

	return fmin(packets * size / window->bytes, MAX_STEADY_GROWTH);
}

/* Room that no TCP is about to take: it could not live on this path, or there is none. */
static double free_growth(const struct live_window *window, nanos now)
{
	if (window->vacant_rounds == 0 || window->policed > 0 || now < window->cut.careful_until)
		return 0;
	if (live_loss_is_background(&window->loss))
		return FREE_GROWTH;
	if (window->company == COMPANY_NONE && window->vacant_rounds > VACANT_ROUNDS)
		return fmin((window->vacant_rounds - VACANT_ROUNDS) * VACANT_GROWTH, FREE_GROWTH);
	return 0;
}

static bool was_cut_short(const struct live_window *window)
{
	return window->cuts <= START_TRIES && !window->has_heeded_receiver &&
	       window->company != COMPANY_NONE && window->policed == 0 &&
	       window->bytes < SHORT_START_PACKETS * live_packet_size(window);
}

static double growth(const struct live_window *window, nanos now)
{
	const struct live_path *path = &window->path;

	if (window->start.is_on && live_path_queue(path, path->rtts[0]) <= LIVE_QUEUE_TARGET)
		return START_GROWTH;
	if (window->start.is_on && window->company >= COMPANY_NEW)
		return RIVAL_GROWTH;
	if (window->company == COMPANY_NEW && path->rates[0] < HELD_SHARE * path->best_rate)
		return RIVAL_GROWTH;
	if (was_cut_short(window))
		return RESUMED_GROWTH;
	return fmax(steady_growth(window, now), free_growth(window, now));
}

/* RFC 7661 4.3: a window that the source does not use has not been tested. */
static double tested_window(const struct live_window *window)
{
	const struct live_path *path = &window->path;
	double flight = live_window_peak_flight(window);
	nanos peak = live_path_peak_rtt(path);

	if (!window->start.is_on)
		return 2 * flight;
	/* What only waits in a queue has tested nothing either. */
	if (live_path_shows_queue(path, peak) &&
	    live_path_queue(path, peak) > rtt_least(path->rtt) / 4)
		return fmin((1 + START_GROWTH) * flight,
			    START_QUEUE_FACTOR * live_path_rate(path) * in_seconds(peak));
	return (1 + START_GROWTH) * flight;
}

static void grow(struct live_window *window, uint32_t acked_bytes, nanos now)
{
	const struct cut *cut = &window->cut;
	double most = tested_window(window);

	if (window->bytes >= most || window->drain.rounds_left > 0 || now < window->hold_until ||
	    (cut->is_made && !seq_after(window->env->sent->described, cut->last_sent)))
		return;
	live_window_set(window, fmin(window->bytes + growth(window, now) * acked_bytes, most));
}

static void watch_start(struct start *start, const struct rate_sample *sample)
{
	if (sample->rate >= FLAT_GROWTH * start->rate) {
		start->rate = sample->rate;
		start->flat_rounds = 0;
	} else if (!sample->is_app_limited && ++start->flat_rounds >= FLAT_ROUNDS) {
		start->is_on = false;
	}
}

static unsigned count_on(unsigned rounds, bool goes_on)
{
	return goes_on ? rounds + (rounds < UINT16_MAX) : 0;
}

static void end_round(struct live_window *window, const struct rate_sample *sample, nanos now)
{
	struct live_path *path = &window->path;

	live_path_end_round(path, sample);
	window->full_rounds = count_on(window->full_rounds, !sample->is_app_limited);
	window->vacant_rounds = count_on(window->vacant_rounds,
					 !sample->is_app_limited &&
						 !live_path_shows_queue(path, path->standing_rtt));
	if (!live_heed_queue(window, now) && window->start.is_on)
		watch_start(&window->start, sample);
	if (window->bytes > 2 * window->policed)
		window->policed = 0;
	window->start.losses = 0;
	window->peak_flight[1] = window->peak_flight[0];
	window->peak_flight[0] = (double)window->env->sent->bytes_in_flight;
}

/* RFC 4340 11.6 and 11.7.2 */
static void heed_receiver(struct live_window *window, const struct ack_news *news, nanos now)
{
	if (!news->slow_receiver && news->buffer_drops == 0)
		return;
	live_window_set(window, window->bytes - news->buffer_drops * live_packet_size(window));
	window->drain.window_before = fmin(window->drain.window_before, window->bytes);
	window->has_heeded_receiver = true;
	window->hold_until = now + rtt_get(window->env->rtt);
	window->start.is_on = false;
}

/* RFC 7661 4.4.3: what was learnt of the path goes stale, and a new start finds it out again. */
void live_window_age(struct live_window *window, nanos now)
{
	uint64_t periods = (now - window->idle_since) / IDLE_PERIOD;
	double initial = fmin(INITIAL_PACKETS * live_packet_size(window), window->bytes);

	if (periods == 0)
		return;
	window->idle_since = now;
	live_window_resume(window, (unsigned)min_u64(periods, UINT8_MAX));
	live_window_set(window, fmax(window->bytes, initial));
}

void live_window_sent(struct live_window *window, nanos now)
{
	window->idle_since = now;
	window->peak_flight[0] =
		fmax(window->peak_flight[0], (double)window->env->sent->bytes_in_flight);
}

void live_window_news(struct live_window *window, const struct ack_news *news, nanos now)
{
	if (news->rtt)
		live_path_note_rtt(&window->path, news->rtt, news->arrived,
				   window->bytes / live_packet_size(window));
	if (news->sample)
		end_round(window, news->sample, now);
	live_heed_losses(window, news, now);
	heed_receiver(window, news, now);
	if (news->acked_bytes > 0)
		grow(window, news->acked_bytes, now);
	/* Sequence numbers wrap, so the cut's is kept only while the log may speak of it. */
	if (seq_after(window->env->sent->first, seq_add(window->cut.last_sent, 1)))
		window->cut.is_made = false;
}

void live_window_resume(struct live_window *window, unsigned timeouts)
{
	window->drain.rounds_left = 0;
	live_window_set(window, ldexp(window->bytes, -(int)timeouts));
	live_window_restart(window);
}

double live_window_pace(const struct live_window *window)
{
	return (window->start.is_on ? START_PACING : PACING) * window->bytes /
	       in_seconds(rtt_get(window->env->rtt));
}
