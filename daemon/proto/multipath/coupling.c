/*
 * Linked increases (RFC 6356 3). Each subflow's window grows at the pace that makes them all, at a
 * bottleneck that they share, take what one flow would on the best of their paths. A CCID with a
 * window applies the factor to its growth in competition with other flows.
 */
#include "proto/multipath/internal.h"

#include <math.h>

/* A window that has not been used for so many round trips competes for nothing. */
#define ACTIVE_ROUNDS 4

static bool is_active(const struct path *path, nanos now)
{
	return path_is_healthy(path) &&
	       now - path->last_sent < ACTIVE_ROUNDS * two_round_trips(path->subflow) / 2;
}

static double window_of(const struct subflow *subflow)
{
	return (double)subflow->tx_ccid->sender->window(subflow->tx);
}

/*
 * A window that grows by that share settles at its square root, so TFRC takes as much of its
 * equation's rate. But its loss rate falls too slowly to fill a link that it has to itself, so it
 * cedes only as far as a queue shows that the link is full.
 */
static double rate_ceded(const struct path *path, double share, nanos now)
{
	return (1 - sqrt(share)) * path_fullness(path, now);
}

void coupling_update(struct multipath *mp, nanos now)
{
	double total_rate = 0, steepest = 0;
	struct path *path;

	FOR_EACH_PATH (path, mp) {
		if (is_active(path, now)) {
			double rtt = in_seconds(rtt_get(&path->subflow->rtt));
			double rate = window_of(path->subflow) / rtt;

			total_rate += rate;
			steepest = fmax(steepest, rate / rtt);
		}
	}
	/* Equations 1 and 2, over the increase of 1 / cwnd that a lone flow has. */
	FOR_EACH_PATH (path, mp) {
		double share = 1;

		if (!path->subflow)
			continue;
		if (is_active(path, now))
			share = fmin(
				window_of(path->subflow) * steepest / (total_rate * total_rate), 1);
		path->subflow->env.growth_share = share;
		path->subflow->env.rate_ceded = rate_ceded(path, share, now);
	}
}
