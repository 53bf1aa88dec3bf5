/* When CCID 248's window shrinks: for marks, for some losses, and for a queue of its own. */
#include "ccid/live_window.h"

#include <math.h>

/* A source that has not run dry for so many rounds is not just sending a key frame. */
#define BACKLOG_ROUNDS 4
#define OVERLOAD_ROUNDS 16
#define CAREFUL_ROUNDS 30

/* A stream that runs dry now and then leaves part of its share unused, so it gives up less. */
#define OVERLOAD_CUT 0.5
#define STREAM_CUT 0.8

/* TCP keeps a window this small in spite of random loss, so an overloaded one needs no excuse. */
#define SMALL_PACKETS 16

/* A start has tripled since the lost packet left, and one loss may be chance. */
#define START_CUT 0.6
#define START_FLIGHTS 1.5
#define START_LOSSES 2

#define POLICED_SHARE 0.9
#define BELOW_POLICER 0.85

#define ROUNDS_BEFORE_DRAIN 3
#define DRAIN_ROUNDS 2
#define DRAIN_DEPTH 0.95 /* of the window that would just empty the queue */
#define LEAST_DRAIN_SHARE 0.6
#define OWN_SHARE 0.7 /* of the fall in RTT that we would see alone */
#define DRAIN_INTERVAL (10 * SECOND)
#define DRAIN_INTERVAL_ROUNDS 20

/* ---- Losses and marks ---- */

static bool is_overloaded(const struct live_window *window)
{
	return window->full_rounds >= OVERLOAD_ROUNDS;
}

static double share_after_cut(const struct live_window *window, double from)
{
	if (window->start.is_on && window->drain.rounds_left == 0)
		return START_CUT * fmin(1, START_FLIGHTS * live_window_peak_flight(window) / from);
	return is_overloaded(window) ? OVERLOAD_CUT : STREAM_CUT;
}

static void cut(struct live_window *window, double floor, nanos now)
{
	double from = window->drain.rounds_left > 0 ? window->drain.window_before : window->bytes;
	double to = share_after_cut(window, from) * from;

	live_window_set(window, fmin(fmax(to, floor), from));
	window->cut = (struct cut){
		.is_made = true,
		.last_sent = window->env->window->gss,
		.time = now,
		.from = from,
		.to = window->bytes,
		.careful_until = is_overloaded(window)
					 ? now + CAREFUL_ROUNDS * rtt_get(window->env->rtt)
					 : 0,
	};
	window->start.is_on = false;
	window->drain.rounds_left = 0;
	window->company = window->company >= COMPANY_NEW ? COMPANY_SETTLED : COMPANY_UNKNOWN;
	window->cuts++;
	window->env->counters->congestion_events++;
}

static bool needs_no_excuse(const struct live_window *window)
{
	return is_overloaded(window) && window->bytes < SMALL_PACKETS * live_packet_size(window);
}

/* The queue may be only our own burst, so a window that the path holds without one is safe. */
static void cut_for_queue(struct live_window *window, nanos now)
{
	bool may_be_chance = window->full_rounds < BACKLOG_ROUNDS ||
			     (live_loss_is_background(&window->loss) && !needs_no_excuse(window));

	cut(window, may_be_chance ? live_path_bytes(&window->path) : 0, now);
}

/* Heavy loss with no queue. What seemed to be the path's background was the beginning of this. */
static void meet_policer(struct live_window *window, nanos now)
{
	double delivered = window->path.rates[0] * in_seconds(rtt_least(window->env->rtt));

	window->loss = (struct live_loss){ 0 };
	cut(window, 0, now);
	window->policed = fmax(window->bytes, fmin(window->cut.from, POLICED_SHARE * delivered));
}

static enum loss_verdict judge(struct live_window *window, const struct ack_news *news, bool is_new)
{
	bool was_lossy = live_loss_is_background(&window->loss);
	bool is_policed = window->policed > 0;
	bool is_pressed = live_path_is_strained(&window->path) ||
			  (is_policed && window->bytes > window->policed);
	/* Losses from before a cut are not held against us twice, but they may show a background.
	 */
	bool counts = is_new || (news->congested && !is_pressed && !is_policed);
	enum loss_verdict verdict = live_loss_judge(
		&window->loss, news->arrived, counts ? ack_news_missing(news) : 0, is_pressed);

	/* Then the cuts so far were probably needless. */
	if (!was_lossy && live_loss_is_background(&window->loss) && !is_policed &&
	    !needs_no_excuse(window))
		live_window_restart(window);
	return verdict;
}

void live_heed_losses(struct live_window *window, const struct ack_news *news, nanos now)
{
	const struct live_path *path = &window->path;
	bool has_queue = live_path_shows_queue(path, live_path_peak_rtt(path));
	bool is_new = news->congested && (!window->cut.is_made ||
					  seq_after(news->newest_congested, window->cut.last_sent));
	enum loss_verdict verdict = judge(window, news, is_new);

	if (!is_new)
		return;
	if (news->marked > 0 || news->treat_as_marked) {
		cut(window, 0, now);
		return;
	}
	if (verdict == LOSS_RANDOM && !(has_queue && needs_no_excuse(window)))
		return;
	if (verdict != LOSS_HEAVY && window->start.is_on && ++window->start.losses < START_LOSSES)
		return;
	if (has_queue)
		cut_for_queue(window, now);
	else if (verdict == LOSS_HEAVY)
		meet_policer(window, now);
	else
		cut(window, BELOW_POLICER * window->policed, now);
}

/* ---- A standing queue ---- */

static void begin_drain(struct live_window *window)
{
	const struct live_path *path = &window->path;
	nanos rtt = max_u64(path->standing_rtt, live_path_low_rtt(path));
	double share =
		fmax(DRAIN_DEPTH * (double)rtt_least(path->rtt) / (double)rtt, LEAST_DRAIN_SHARE);
	double fall = fmin((1 - share) * (double)rtt, (double)live_path_queue(path, rtt));

	window->drain.rounds_left = DRAIN_ROUNDS;
	window->drain.window_before = window->bytes;
	window->drain.rtt_expected = rtt - (nanos)(OWN_SHARE * fall);
	live_window_set(window, share * fmin(window->bytes, live_window_peak_flight(window)));
}

/* A flow that goes by loss fills whatever we leave, so we take our window back and do as it does.
 */
static void continue_drain(struct live_window *window, nanos now)
{
	struct drain *drain = &window->drain;
	nanos rtt = window->path.standing_rtt;

	if (rtt <= drain->rtt_expected) {
		drain->rounds_left = 0;
		window->company = COMPANY_NONE;
		window->start.is_on = false;
		window->cut = (struct cut){ .time = now };
	} else if (--drain->rounds_left == 0) {
		live_window_set(window, drain->window_before);
		drain->next = now + max_u64(DRAIN_INTERVAL, DRAIN_INTERVAL_ROUNDS * rtt);
		if (window->company < COMPANY_NEW)
			window->company = COMPANY_NEW;
		window->start.flat_rounds = 0;
	}
}

/* Beside another flow, a drain would only delay a stream that is keeping up. */
static unsigned rounds_before_drain(const struct live_window *window)
{
	if (window->company >= COMPANY_NEW)
		return OVERLOAD_ROUNDS;
	return window->start.is_on ? 1 : ROUNDS_BEFORE_DRAIN;
}

bool live_heed_queue(struct live_window *window, nanos now)
{
	const struct live_path *path = &window->path;
	bool is_cutting = window->cut.is_made &&
			  !seq_after(window->env->sent->first_open, window->cut.last_sent);

	if (window->drain.rounds_left > 0) {
		continue_drain(window, now);
		return true;
	}
	if (window->full_rounds < rounds_before_drain(window) || is_cutting ||
	    live_path_queue(path, path->standing_rtt) <= LIVE_QUEUE_TARGET ||
	    now < window->drain.next)
		return false;
	begin_drain(window);
	return true;
}
