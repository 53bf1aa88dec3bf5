/* When CCID 248's window is cut: for marks, for some losses, and for those of other flows. */
#include "ccid/live_window.h"

#include <math.h>

/* A source that has not run dry for so many rounds is not just sending a key frame. */
#define BACKLOG_ROUNDS 4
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

/* A flood loses this much of a flight, which is more than a run of random losses does. */
#define FLOOD_SHARE 0.25
#define FLOOD_PACKETS 6
#define LEAST_FLOOD_SURVIVORS 0.125

#define POLICED_SHARE 0.9
#define BELOW_POLICER 0.85

/* Shares of the queue at the last cut: how near it must come, and how far it must then fall. */
#define NEAR_BRIM 0.7
#define FALL_FROM_BRIM 0.2
#define SETTLING_ROUNDS 2 /* in which the queue still falls because of us */
#define OVERFLOW_CUT 0.75

static double share_after_cut(const struct live_window *window, double from)
{
	if (window->start.is_on && window->drain.rounds_left == 0)
		return START_CUT * fmin(1, START_FLIGHTS * live_window_peak_flight(window) / from);
	return live_is_overloaded(window) ? OVERLOAD_CUT : STREAM_CUT;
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
		.flight = live_window_peak_flight(window),
		.brim.rtt = window->path.peak_rtt,
		.careful_until = live_is_overloaded(window)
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
	return live_is_overloaded(window) &&
	       window->bytes < SMALL_PACKETS * live_packet_size(window);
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

/* A latecomer takes a full queue for the path's own delay, and its overflows for random losses. */
static void review_background(struct live_window *window)
{
	if (!live_path_shows_queue(&window->path, window->ease_rtt))
		return;
	window->loss = (struct live_loss){ 0 };
	window->ease_rtt = 0;
}

static enum loss_verdict judge(struct live_window *window, const struct ack_news *news, bool is_new)
{
	bool was_lossy = live_loss_is_background(&window->loss);
	bool is_policed = window->policed > 0;
	bool wants_reports = window->env->options->events & DCCP_EVENT_BIT(DCCP_EVENT_DELIVERY);
	bool is_pressed = live_path_is_strained(&window->path) ||
			  (is_policed && window->bytes > window->policed);
	/*
	 * Losses from before a cut are not held against us twice, but they
	 * may show a background.
	 */
	bool counts = is_new || (news->congested && !is_pressed && !is_policed);
	enum loss_verdict verdict =
		live_loss_judge(&window->loss, news->arrived, counts ? ack_news_missing(news) : 0,
				is_pressed, wants_reports);

	if (counts && !is_pressed)
		window->ease_rtt = max_u64(window->ease_rtt, rtt_least(window->env->rtt));
	/* Then the cuts so far were probably needless. */
	if (!was_lossy && live_loss_is_background(&window->loss) && !is_policed &&
	    !needs_no_excuse(window))
		live_window_restart(window);
	return verdict;
}

static void heed_new_losses(struct live_window *window, const struct ack_news *news, nanos now)
{
	const struct live_path *path = &window->path;
	bool has_queue = live_path_shows_queue(path, path->peak_rtt);
	bool is_new = news->congested && (!window->cut.is_made ||
					  seq_after(news->newest_congested, window->cut.last_sent));
	enum loss_verdict verdict;

	review_background(window);
	verdict = judge(window, news, is_new);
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

/*
 * A stream's window is larger than its bursts, so a cut hardly touches them, and on a link that has
 * become slower the repairs would overflow too. What survives a flood is what the path holds now.
 */
static void heed_flood(struct live_window *window, const struct ack_news *news)
{
	struct cut *cut = &window->cut;
	double size = live_packet_size(window), survivors;

	if (!cut->is_made || !news->congested ||
	    seq_after(news->newest_congested, cut->last_sent) ||
	    !live_path_shows_queue(&window->path, cut->brim.rtt))
		return;
	cut->lost += ack_news_missing(news) * size;
	if (cut->lost < fmax(FLOOD_SHARE * cut->flight, FLOOD_PACKETS * size))
		return;
	survivors = fmax(cut->flight - cut->lost, LEAST_FLOOD_SURVIVORS * cut->flight);
	live_window_set(window, fmin(window->bytes, survivors));
	cut->to = fmin(cut->to, window->bytes);
}

void live_heed_losses(struct live_window *window, const struct ack_news *news, nanos now)
{
	heed_new_losses(window, news, now);
	heed_flood(window, news);
}

/*
 * A queue that is nearly full, and then falls by itself, has dropped another flow's packet. Pacing
 * spared ours, so we give up a part of what the loss would have cost.
 */
void live_heed_overflow(struct live_window *window)
{
	const struct live_path *path = &window->path;
	struct brim *brim = &window->cut.brim;
	double full = (double)live_path_queue(path, brim->rtt);
	/* On a radio, and with few packets in a round, the queue falls for other reasons. */
	bool can_tell = live_path_shows_queue(path, brim->rtt) && live_path_slack(path) == 0 &&
			!live_loss_is_background(&window->loss) &&
			window->bytes >= SMALL_PACKETS * live_packet_size(window);

	if (!can_tell || !live_is_overloaded(window) || window->drain.rounds_left > 0) {
		*brim = (struct brim){ .rtt = brim->rtt };
		return;
	}
	if (brim->rounds < SETTLING_ROUNDS) {
		brim->rounds++;
		return;
	}
	brim->nearest = max_u64(brim->nearest, path->standing_rtt);
	if ((double)live_path_queue(path, brim->nearest) >= NEAR_BRIM * full &&
	    (double)(brim->nearest - path->standing_rtt) >= FALL_FROM_BRIM * full) {
		live_window_set(window, OVERFLOW_CUT * window->bytes);
		*brim = (struct brim){ .rtt = brim->rtt };
	}
}
