#include "ccid/rate_usage.h"

#include "common/macros.h"

#include <string.h>

static void extend(struct stretch stretches[2], nanos until, nanos rtt, nanos now)
{
	if (now > stretches[0].last + rtt) {
		stretches[1] = stretches[0];
		stretches[0].first = now;
	}
	stretches[0].last = until;
}

void rate_usage_held(struct rate_usage *usage, nanos until, bool spent, nanos rtt, nanos now)
{
	extend(usage->held, until, rtt, now);
	if (spent)
		extend(usage->spent, until, rtt, now);
}

void rate_usage_sent(struct rate_usage *usage, uint64_t size, nanos now)
{
	usage->held[0].last = min_u64(usage->held[0].last, now); /* a new rate can end a wait */
	usage->spent[0].last = min_u64(usage->spent[0].last, now);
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

static bool is_clear(const struct stretch stretches[2], nanos sent_time, nanos rtt)
{
	for (size_t i = 0; i < 2; i++)
		if (stretches[i].first < sent_time)
			return stretches[i].last + rtt <= sent_time;
	return false;
}

bool rate_usage_data_limited(const struct rate_usage *usage, nanos sent_time, nanos rtt)
{
	return is_clear(usage->held, sent_time, rtt);
}

bool rate_usage_had_credit(const struct rate_usage *usage, nanos sent_time, nanos rtt)
{
	return is_clear(usage->spent, sent_time, rtt);
}
