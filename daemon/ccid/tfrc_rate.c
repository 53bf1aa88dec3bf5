/*
 * The allowed rate is the least of three limits: the equation's (or, before any loss, twice the
 * last rate), twice what the receiver has lately received, and for one round trip a ceiling that
 * the receiving application has asked for.
 */
#include "ccid/tfrc_rate.h"

#include "ccid/tfrc_equation.h"

#include <math.h>
#include <string.h>

#define FIRST_TIMEOUT (2 * SECOND)

/*
 * A floor that RFC 5348 lacks and RFC 4342 5 permits. Four round trips of a short path are less
 * than a peer waits for its processor, and less than the pause between two frames of video.
 */
#define MIN_TIMEOUT (100 * MILLISECOND)

/* See keep_proven_rate(). The pacer spends credit at twice the rate, and so in half this time. */
#define PROVEN_ROUND (104 * MILLISECOND)
#define MAX_PROVEN_SHARE 1.25

static double per_round(const struct tfrc_rate *rate, double bytes)
{
	return bytes / in_seconds(tfrc_rate_round(rate));
}

static double least_rate(const struct tfrc_rate *rate)
{
	return rate->size / in_seconds(TFRC_MAX_BACKOFF);
}

/* 4.2 */
static double initial_rate(const struct tfrc_rate *rate)
{
	double size = rate->largest_size;

	return per_round(rate, rate->rtt ? fmin(4 * size, fmax(2 * size, 4380)) : size);
}

static double equation_rate(const struct tfrc_rate *rate)
{
	return per_round(rate, (1 - rate->ceded) * rate->equation_size * tfrc_equation(rate->p));
}

static void allow(struct tfrc_rate *rate, double wanted)
{
	rate->allowed = fmax(wanted, least_rate(rate));
}

/* ---- X_recv_set ---- */

static double most_received(const struct tfrc_rate *rate)
{
	double most = 0;

	for (size_t i = 0; i < RECEIVE_SET_SIZE; i++)
		most = fmax(most, rate->receive_set[i].rate);
	return most;
}

static void replace_received(struct tfrc_rate *rate, double received, nanos now)
{
	memset(rate->receive_set, 0, sizeof(rate->receive_set));
	rate->receive_set[0] = (struct dated_rate){ received, now };
	rate->receive_limit = 2 * received;
}

static void update_received(struct tfrc_rate *rate, double received, nanos now)
{
	struct dated_rate *set = rate->receive_set;

	memmove(set + 1, set, (RECEIVE_SET_SIZE - 1) * sizeof(*set));
	set[0] = (struct dated_rate){ received, now };
	for (size_t i = 1; i < RECEIVE_SET_SIZE; i++)
		if (now - set[i].time > 2 * tfrc_rate_round(rate))
			set[i].rate = 0;
	rate->receive_limit = 2 * most_received(rate);
}

static void maximize_received(struct tfrc_rate *rate, double received, bool after_loss, nanos now)
{
	double most = 0;

	for (size_t i = 0; i < RECEIVE_SET_SIZE; i++)
		if (isfinite(rate->receive_set[i].rate))
			most = fmax(most, rate->receive_set[i].rate);
	most = after_loss ? fmax(most / 2, 0.85 * received) : fmax(most, received);
	replace_received(rate, most, now);
	if (after_loss)
		rate->receive_limit = most;
}

/* ---- Starting ---- */

void tfrc_rate_start(struct tfrc_rate *rate, double largest_size, nanos rtt, nanos now)
{
	rate->largest_size = largest_size;
	rate->rtt = rtt;
	rate->allowed = initial_rate(rate);
	rate->doubled_at = now;
	replace_received(rate, INFINITY, now);
}

/* A short greeting must not leave the datagrams after it with a window of four greetings. */
bool tfrc_rate_expect(struct tfrc_rate *rate, double size)
{
	bool has_initial_rate;

	if (size <= rate->largest_size)
		return false;
	has_initial_rate = rate->p == 0 && rate->allowed >= initial_rate(rate);
	rate->largest_size = size;
	if (has_initial_rate)
		rate->allowed = fmax(rate->allowed, initial_rate(rate));
	return true;
}

/* ---- The receiving application (RFC 4342 5.2) ---- */

static void set_ceiling(struct tfrc_rate *rate, double base, struct reader_news reader, nanos now)
{
	double one_packet = per_round(rate, rate->size);

	rate->ceiling = fmax(base - (double)reader.drops * one_packet, fmin(base, one_packet));
	rate->ceiling_until = now + tfrc_rate_round(rate);
	rate->proven = 0;
	replace_received(rate, rate->ceiling / 2, now);
}

/* Unlike the receive limit, this also holds a sender in slow start below its initial rate. */
static void apply_ceiling(struct tfrc_rate *rate, nanos now)
{
	if (now < rate->ceiling_until)
		allow(rate, fmin(rate->allowed, rate->ceiling));
}

static double last_received(const struct tfrc_rate *rate)
{
	return rate->received > 0 ? rate->received : rate->allowed;
}

void tfrc_rate_heed_reader(struct tfrc_rate *rate, struct reader_news reader, nanos now)
{
	double base = last_received(rate);

	if (!reader.slow && reader.drops == 0)
		return;
	set_ceiling(rate, now < rate->ceiling_until ? fmin(base, rate->ceiling) : base, reader,
		    now);
	apply_ceiling(rate, now);
}

/* ---- Feedback (4.3) ---- */

static void take_rtt(struct tfrc_rate *rate, nanos sample)
{
	bool is_first = rate->root_mean == 0;

	rate->root_sample = sqrt(in_seconds(tfrc_round(sample)));
	rate->root_mean =
		is_first ? rate->root_sample : 0.9 * rate->root_mean + 0.1 * rate->root_sample;
	rate->rtt = is_first ? sample : tfrc_smooth(rate->rtt, sample);
}

/*
 * A source that sends a frame at a time is data-limited (8.2.1) though the pacer spreads each
 * frame, and must keep its rate for the next key frame. But twice its best Receive Rate, which 4.3
 * would allow, overflows a shallow queue on a short path, where feedback comes within the frame
 * anyway. So it may repeat the bytes of its best round trip, spread over about two frames.
 */
static void keep_proven_rate(struct tfrc_rate *rate, const struct rate_news *news)
{
	double share = fmin((double)tfrc_rate_round(rate) / (double)PROVEN_ROUND, MAX_PROVEN_SHARE);

	if (!news->had_credit)
		rate->proven = most_received(rate);
	else if (news->new_loss || news->p > rate->p)
		rate->proven /= 2;
	else
		rate->proven = fmax(rate->proven, news->receive_rate);
	if (!isfinite(rate->proven))
		rate->proven = 0;
	rate->receive_limit = fmax(rate->receive_limit, share * rate->proven);
}

static void take_receive_rate(struct tfrc_rate *rate, const struct rate_news *news, nanos now)
{
	/* 6.2 promises a packet for each round trip, but Linux averages over any idle time. */
	double received = fmax(news->receive_rate, per_round(rate, rate->size));

	rate->received = news->receive_rate;
	if (news->reader.slow || news->reader.drops > 0) {
		set_ceiling(rate, last_received(rate), news->reader, now);
		return;
	}
	if (news->data_limited && news->receive_rate > 0)
		maximize_received(rate, received, news->new_loss || news->p > rate->p, now);
	else
		update_received(rate, received, now);
	keep_proven_rate(rate, news);
}

void tfrc_rate_feedback(struct tfrc_rate *rate, const struct rate_news *news, nanos now)
{
	if (news->rtt && !rate->rtt)
		tfrc_rate_start(rate, rate->largest_size, news->rtt, now);
	if (news->rtt)
		take_rtt(rate, news->rtt);
	/* The two round trips without a receive limit began with the first datagram to arrive. */
	if (!rate->has_feedback)
		rate->receive_set[0].time = now - min_u64(tfrc_rate_round(rate), now);
	rate->has_feedback = true;
	take_receive_rate(rate, news, now);
	rate->p = news->p;

	if (rate->p > 0) {
		allow(rate, fmin(equation_rate(rate), rate->receive_limit));
	} else if (now - rate->doubled_at >= tfrc_rate_round(rate)) {
		allow(rate, fmax(fmin(2 * rate->allowed, rate->receive_limit), initial_rate(rate)));
		rate->doubled_at = now;
	}
	apply_ceiling(rate, now);
}

void tfrc_rate_heed_mark(struct tfrc_rate *rate, double p)
{
	rate->p = p;
	allow(rate, fmin(rate->allowed, equation_rate(rate)));
}

/* 4.5. A round trip that has suddenly shrunk must not lift the rate past the other limits. */
double tfrc_rate_instant(const struct tfrc_rate *rate, nanos now)
{
	double limit = now < rate->ceiling_until ? rate->ceiling : rate->receive_limit;
	double factor = rate->root_mean > 0 ? rate->root_mean / rate->root_sample : 1;

	return fmax(fmin(rate->allowed * factor, fmax(rate->allowed, limit)), least_rate(rate));
}

/* ---- Silence (4.4) ---- */

nanos tfrc_rate_timeout(const struct tfrc_rate *rate)
{
	nanos two_packets = (nanos)(2 * rate->size / rate->allowed * (double)SECOND);

	return max_u64(two_packets,
		       rate->rtt ? max_u64(4 * tfrc_rate_round(rate), MIN_TIMEOUT) : FIRST_TIMEOUT);
}

bool tfrc_rate_expire(struct tfrc_rate *rate, bool idle, nanos now)
{
	double recover_rate = initial_rate(rate), received = most_received(rate), limit;

	rate->proven /= 2;
	if (rate->p == 0) {
		if (idle && rate->allowed < 2 * recover_rate)
			return false;
		allow(rate, rate->allowed / 2);
		return true;
	}
	if (idle && (received < recover_rate || rate->allowed <= recover_rate))
		return false;
	/* After a loss in a data-limited interval the rate was X_recv, not twice that. */
	limit = fmin(fmin(received, equation_rate(rate) / 2), rate->allowed / 2);
	limit = fmax(limit, idle ? recover_rate : least_rate(rate)); /* RFC 4342 5.1 */
	replace_received(rate, limit / 2, now);
	allow(rate, fmin(equation_rate(rate), limit));
	return true;
}
