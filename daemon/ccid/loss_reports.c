/*
 * A report may hold only the intervals that have changed, so it replaces the end of our history
 * and the rest stays. A receiver that sends no intervals, as Linux's, is taken at its word.
 *
 * Corrupt data and wrong nonce sums must slow us as marks do (RFC 4340 11.7.2, 12.3), whatever the
 * receiver reports. They make a second history, and the two rates add up.
 */
#include "ccid/loss_reports.h"

#include "ccid/tfrc_equation.h"
#include "common/macros.h"

#include <math.h>

/* Well below 2^24, at which a length stops growing and so makes its interval seem to move. */
#define MAX_REVISION (1U << 20)

static double rate_of(const struct loss_history *history)
{
	double mean = loss_history_mean(history);

	return mean > 0 ? 1 / mean : 0;
}

double loss_reports_rate(const struct loss_reports *reports)
{
	return fmin(reports->reported_rate + rate_of(&reports->own), 1);
}

/* ---- How long an interval lasted, for CCID 4 (RFC 5622 6.1) ---- */

void loss_reports_sent(struct loss_reports *reports, seqno seq, nanos rtt, nanos now)
{
	const struct send_mark *last = &reports->marks[(reports->mark_count - 1) % SEND_MARKS];

	reports->own.intervals[0].data_length++;
	if (reports->counts_drops && (reports->mark_count == 0 || now - last->time >= rtt / 4))
		reports->marks[reports->mark_count++ % SEND_MARKS] = (struct send_mark){ seq, now };
}

/* To a quarter of a round trip; NEVER if it is too long ago. */
static nanos sent_at(const struct loss_reports *reports, seqno seq)
{
	for (uint64_t age = 1; age <= min_u64(reports->mark_count, SEND_MARKS); age++) {
		const struct send_mark *mark =
			&reports->marks[(reports->mark_count - age) % SEND_MARKS];

		if (!seq_after(mark->seq, seq))
			return mark->time;
	}
	return NEVER;
}

static bool is_short(const struct loss_reports *reports, const struct loss_interval *interval,
		     nanos rtt)
{
	const struct loss_history *history = &reports->history;
	nanos start = sent_at(reports, interval->start);

	if (interval->loss_length == 0)
		return false;
	for (size_t i = 1; i < history->count; i++)
		if (history->intervals[i].start == interval->start &&
		    loss_interval_end(&history->intervals[i]) == loss_interval_end(interval))
			return history->intervals[i].is_short; /* judged while we still knew */
	return start != NEVER && sent_at(reports, loss_interval_end(interval)) - start <= 2 * rtt;
}

/* ---- Reports ---- */

/* RFC 4342 9.1. One damaged nonce spoils an interval's sum for good, and counts once. */
static bool has_new_wrong_nonce(struct loss_reports *reports, const struct loss_interval *interval,
				const struct nonces *nonces, seqno gss)
{
	const struct loss_interval *known = reports->history.intervals;
	seqno first = seq_add(interval->start, interval->loss_length);
	bool was_wrong = reports->wrong_nonce && first == seq_add(known->start, known->loss_length);
	bool sum;

	if (!nonces || !nonces_sum(nonces, first, interval->lossless_length, gss, &sum))
		return false;
	reports->wrong_nonce = sum != interval->nonce;
	return reports->wrong_nonce && !was_wrong;
}

/* It may begin among packets that the last report showed as received, while they were in doubt. */
static bool is_new_interval(const struct loss_history *history,
			    const struct loss_interval *interval)
{
	const struct loss_interval *known = history->intervals;

	return history->count == 0 ||
	       (seq_after(interval->start, known->start) &&
		seq_after(interval->start, seq_sub(loss_interval_end(known), MAX_REVISION)));
}

static void replace_history(struct loss_history *history, const struct loss_interval *intervals,
			    size_t count)
{
	const struct loss_interval *oldest = &intervals[count - 1];

	while (history->count > 0 && (oldest->loss_length == 0 ||
				      !seq_before(history->intervals[0].start, oldest->start)))
		loss_history_pop(history);
	while (count-- > 0)
		loss_history_push(history, &intervals[count]);
}

struct loss_news loss_reports_take(struct loss_reports *reports, const struct feedback *feedback,
				   const struct nonces *nonces, seqno gss, nanos rtt)
{
	struct loss_history *history = &reports->history;
	seqno known_to = loss_interval_end(history->intervals);
	struct loss_interval intervals[LOSS_INTERVALS];
	struct loss_news news = { 0 };

	if (feedback->interval_count == 0) {
		news.events = feedback->loss_event_rate > reports->reported_rate;
		reports->reported_rate = feedback->loss_event_rate;
		return news;
	}
	for (size_t i = feedback->interval_count; i-- > 0;) {
		struct loss_interval *interval = &intervals[i];

		*interval = feedback_interval(feedback, i);
		interval->is_short = reports->counts_drops && is_short(reports, interval, rtt);
		news.events += interval->loss_length > 0 && is_new_interval(history, interval);
		if (history->count == 0 || !seq_before(loss_interval_end(interval), known_to))
			news.wrong_nonce |= has_new_wrong_nonce(reports, interval, nonces, gss);
	}
	replace_history(history, intervals, feedback->interval_count);
	reports->reported_rate = rate_of(history);
	return news;
}

bool loss_reports_add_mark(struct loss_reports *reports, seqno seq, seqno gss,
			   double packets_per_rtt)
{
	struct loss_history *own = &reports->own;

	if (own->count > 0 && !seq_after(seq, reports->own_event_end))
		return false;
	if (own->count == 0) {
		own->count = 1;
		if (reports->reported_rate == 0) /* RFC 5348 6.3.1 */
			own->intervals[0].data_length =
				(uint64_t)tfrc_interval_for(packets_per_rtt);
	}
	loss_history_push(own, &(struct loss_interval){ .loss_length = 1, .data_length = 1 });
	reports->own_event_end = gss;
	return true;
}
