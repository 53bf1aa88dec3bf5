#include "ccid/quiescence.h"

nanos quiescence_announce(struct quiescence *quiescence, struct features *features, bool has_data,
			  nanos rtt, nanos now)
{
	if (!feature_value(features, LOCAL, FEATURE_ANNOUNCE_QUIESCENCE))
		return NEVER;
	if (has_data) {
		quiescence->last_data = now;
		feature_announce(features, FEATURE_QUIESCENT, 0);
	}
	if (feature_announced(features, FEATURE_QUIESCENT))
		return NEVER;
	if (now < quiescence->last_data + quiet_time(rtt))
		return quiescence->last_data + quiet_time(rtt);
	feature_announce(features, FEATURE_QUIESCENT, 1);
	return NEVER;
}
