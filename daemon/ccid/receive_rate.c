/*
 * The rate is measured from one arrival to another, at least a round trip apart, so it is exact
 * for any regular stream, also one that comes in batches with one timestamp.
 *
 * A silence of more than a round trip starts the measurement afresh, and what follows is spread
 * over one round trip as the RFC has it. But the silence may be that of a network card or a
 * scheduler that has held packets back. The window counter then shows that they were sent over a
 * longer time, and they are spread over that.
 */
#include "ccid/receive_rate.h"

#include "ccid/tfrc.h"

static const struct receive_mark *mark_at(const struct receive_rate *meter, uint64_t index)
{
	return &meter->marks[index % RECEIVE_MARKS];
}

void receive_rate_add(struct receive_rate *meter, uint64_t bytes, uint64_t quarters, nanos rtt,
		      nanos now)
{
	struct receive_mark *latest = &meter->latest;

	if (meter->mark_count == 0 || now - latest->time > rtt) {
		meter->silent_since = latest->time;
		meter->marks[0] = (struct receive_mark){ now, latest->bytes, quarters };
		meter->mark_count = 1;
	} else if (now > latest->time &&
		   now - mark_at(meter, meter->mark_count - 1)->time >= rtt / 4) {
		meter->marks[meter->mark_count++ % RECEIVE_MARKS] = *latest;
	}
	*latest = (struct receive_mark){ now, latest->bytes + bytes, quarters };
}

double receive_rate_get(const struct receive_rate *meter, nanos rtt)
{
	const struct receive_mark *latest = &meter->latest, *from;
	uint64_t oldest = meter->mark_count - min_u64(meter->mark_count, RECEIVE_MARKS);
	uint64_t index = meter->mark_count;
	nanos span;

	if (index == 0)
		return 0;
	do {
		from = mark_at(meter, --index);
		span = latest->time - from->time;
	} while (span < rtt && index > oldest);

	if (index == 0) {
		nanos sending_time = (latest->quarters - from->quarters) * rtt / 4;

		span = max_u64(span, min_u64(sending_time, latest->time - meter->silent_since));
		span = max_u64(span, rtt);
	}
	return (double)(latest->bytes - from->bytes) / in_seconds(span);
}
