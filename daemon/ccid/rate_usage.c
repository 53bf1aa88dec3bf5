#include "ccid/rate_usage.h"

#include "common/macros.h"

#include <string.h>

void rate_usage_held(struct rate_usage *usage, nanos until, nanos rtt, nanos now)
{
	if (now > usage->held[0].last + rtt) {
		usage->held[1] = usage->held[0];
		usage->held[0].first = now;
	}
	usage->held[0].last = until;
}

void rate_usage_sent(struct rate_usage *usage, uint64_t size, nanos now)
{
	usage->held[0].last = min_u64(usage->held[0].last, now); /* a new rate can end a wait */
	usage->volumes[0].bytes += size;
	usage->volumes[0].datagrams++;
}

void rate_usage_loss_event(struct rate_usage *usage)
{
	struct volume *volumes = usage->volumes;

	memmove(volumes + 1, volumes, (SIZE_INTERVALS - 1) * sizeof(*volumes));
	volumes[0] = (struct volume){ 0 };
}

double rate_usage_mean_size(const struct rate_usage *usage)
{
	struct volume all = { 0 };

	for (size_t i = 0; i < SIZE_INTERVALS; i++) {
		all.bytes += usage->volumes[i].bytes;
		all.datagrams += usage->volumes[i].datagrams;
	}
	return (double)all.bytes / (double)max_u64(all.datagrams, 1);
}

bool rate_usage_data_limited(const struct rate_usage *usage, nanos sent_time, nanos rtt)
{
	for (size_t i = 0; i < ARRAY_SIZE(usage->held); i++)
		if (usage->held[i].first < sent_time)
			return usage->held[i].last + rtt <= sent_time;
	return false;
}
