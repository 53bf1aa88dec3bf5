#include "ccid/send_habits.h"

#include "common/macros.h"

#include <string.h>

void send_habits_held(struct send_habits *habits, nanos until, nanos rtt, nanos now)
{
	if (now > habits->held[0].last + rtt) {
		habits->held[1] = habits->held[0];
		habits->held[0].first = now;
	}
	habits->held[0].last = until;
}

void send_habits_sent(struct send_habits *habits, uint64_t size, nanos now)
{
	habits->held[0].last = min_u64(habits->held[0].last, now); /* a new rate can end a wait */
	habits->volumes[0].bytes += size;
	habits->volumes[0].datagrams++;
}

void send_habits_loss_event(struct send_habits *habits)
{
	struct volume *volumes = habits->volumes;

	memmove(volumes + 1, volumes, (SIZE_INTERVALS - 1) * sizeof(*volumes));
	volumes[0] = (struct volume){ 0 };
}

double send_habits_mean_size(const struct send_habits *habits)
{
	struct volume all = { 0 };

	for (size_t i = 0; i < SIZE_INTERVALS; i++) {
		all.bytes += habits->volumes[i].bytes;
		all.datagrams += habits->volumes[i].datagrams;
	}
	return (double)all.bytes / (double)max_u64(all.datagrams, 1);
}

bool send_habits_data_limited(const struct send_habits *habits, nanos sent_time, nanos rtt)
{
	for (size_t i = 0; i < ARRAY_SIZE(habits->held); i++)
		if (habits->held[i].first < sent_time)
			return habits->held[i].last + rtt <= sent_time;
	return false;
}
