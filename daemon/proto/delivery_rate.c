#include "proto/delivery_rate.h"

#include "common/macros.h"

void delivery_rate_sent(struct delivery_rate *meter, seqno seq, bool is_alone, bool backlog,
			nanos now)
{
	if (!meter->is_timing) {
		/* Time spent idle says nothing about the path. */
		if (is_alone)
			meter->so_far.acked_at = meter->so_far.newest_sent_at = now;
		meter->is_timing = true;
		meter->timed = seq;
		meter->at_start = meter->so_far;
		meter->is_app_limited = meter->ran_empty || is_alone;
		meter->ran_empty = false;
	}
	meter->ran_empty |= !backlog;
}

void delivery_rate_arrived(struct delivery_rate *meter, size_t size, size_t payload_length,
			   nanos sent_at, nanos now)
{
	struct delivered *so_far = &meter->so_far;

	so_far->bytes += size;
	so_far->payload_bytes += payload_length;
	so_far->acked_at = max_u64(so_far->acked_at, now);
	so_far->newest_sent_at = max_u64(so_far->newest_sent_at, sent_at);
}

/* Acks that come in a bunch would overstate the rate, but it cannot exceed that of sending. */
bool delivery_rate_sample(struct delivery_rate *meter, seqno described)
{
	const struct delivered *start = &meter->at_start, *end = &meter->so_far;
	nanos span = max_u64(end->acked_at - start->acked_at,
			     end->newest_sent_at - start->newest_sent_at);

	if (!meter->is_timing || seq_before(described, meter->timed))
		return false;
	meter->is_timing = false;
	if (span == 0)
		return false;
	meter->latest = (struct rate_sample){
		.rate = (double)(end->bytes - start->bytes) / in_seconds(span),
		.payload_rate =
			(double)(end->payload_bytes - start->payload_bytes) / in_seconds(span),
		.is_app_limited = meter->is_app_limited,
	};
	return true;
}
