#include "gstreamer/key_request.h"

#include "common/macros.h"

/* A key frame costs as much as many others, so the pause doubles while the trouble lasts. */
#define LEAST_PAUSE SECOND
#define GREATEST_PAUSE (4 * SECOND)

static uint64_t growth(uint64_t *seen, uint64_t count)
{
	uint64_t before = *seen;

	*seen = max_u64(before, count);
	return *seen - before;
}

/* Whether a receiver lacks something for good. One that comes late lacks the last key frame. */
static bool has_new_loss(struct key_request *request, const struct counters *counters)
{
	uint64_t lost = counters->dropped_packets.lost + counters->dropped_packets.rejected_by_peer;
	uint64_t drops = counters->dropped.no_connection + counters->dropped.expired +
			 counters->dropped.backlog_full + counters->dropped_packets.expired +
			 counters->dropped_packets.queue_full;
	uint64_t news = growth(&request->drops, drops);

	news += growth(&request->unrepaired, lost - min_u64(lost, counters->repairs));
	news += growth(&request->connections, max_u64(counters->connections, 1) - 1);
	return news > 0;
}

/*
 * Once a frame that others need is shed, all are until the next key frame. So this need not be
 * remembered, and a few frames that nothing depends on do not count.
 */
static bool sheds_most(struct key_request *request, const struct counters *counters)
{
	uint64_t shed = growth(&request->frames_shed, counters->frames_shed);

	return shed > growth(&request->frames_sent, counters->frames_sent);
}

bool key_request_is_due(struct key_request *request, const struct counters *counters, nanos now)
{
	bool is_frozen = sheds_most(request, counters);
	nanos waited = now - request->asked_at;

	request->is_owed |= has_new_loss(request, counters);
	if (!(is_frozen || request->is_owed) || waited < request->pause)
		return false;
	request->pause = waited < 2 * request->pause ? min_u64(2 * request->pause, GREATEST_PAUSE)
						     : LEAST_PAUSE;
	request->asked_at = now;
	request->is_owed = false;
	return true;
}
