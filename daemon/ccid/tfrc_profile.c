#include "ccid/tfrc_profile.h"

#include "common/macros.h"

/* RFC 5622 5 */
#define NOMINAL_SEGMENT 1460
#define ASSUMED_HEADERS 36
#define ASSUMED_SHORT_HEADERS 32

#define TCP_IPV4_HEADERS 40
#define TCP_IPV6_HEADERS 60

static double true_size(const struct ccid_env *env, enum feature_side side, double mean)
{
	(void)env;
	(void)side;
	return mean;
}

/* RFC 4828 3: the bytes of a TCP with full segments, less the share that our headers take. */
static double nominal_size(const struct ccid_env *env, enum feature_side side, double mean)
{
	uint64_t mss = env->pmtu->current - (env->pmtu->ipv4 ? TCP_IPV4_HEADERS : TCP_IPV6_HEADERS);
	double headers = feature_value(env->features, side, FEATURE_SHORT_SEQNOS)
				 ? ASSUMED_SHORT_HEADERS
				 : ASSUMED_HEADERS;

	return (double)min_u64(mss, NOMINAL_SEGMENT) * mean / (mean + headers);
}

const struct tfrc_profile *tfrc_profile(const struct ccid_env *env, enum feature_side side)
{
	static const struct tfrc_profile ccid3 = { .equation_size = true_size };
	static const struct tfrc_profile ccid4 = {
		.min_interval = 10 * MILLISECOND,
		.counts_drops = true,
		.equation_size = nominal_size,
	};

	return feature_value(env->features, side, FEATURE_CCID) == 4 ? &ccid4 : &ccid3;
}

/*
 * TFRC works without any of these. Loss Event Rate needs no asking: our receiver always sends it,
 * and our sender reads either kind of report.
 */
void tfrc_negotiate(struct features *features, enum feature_side side,
		    const struct socket_options *options, bool certain)
{
	/*
	 * A client asks on its Request or not at all, for Linux never answers a later Change. That
	 * is before the CCID is settled, despite RFC 4340 10.3, but no CCID reads the number
	 * otherwise. A server asks as soon as it has chosen, for both directions.
	 */
	if (options->rtt_estimate && (features->is_server || !certain))
		feature_suggest(features, side, FEATURE_SEND_RTT_ESTIMATE);
	/* So that a lost Ack is not taken for lost data (RFC 4342 6.1). */
	if (side == REMOTE)
		feature_suggest(features, REMOTE, FEATURE_SEND_NDP_COUNT);
	/* Loss Intervals do not say how many were lost or marked, which our counters must. */
	if (side == LOCAL)
		feature_suggest(features, REMOTE, FEATURE_SEND_ACK_VECTOR);
}
