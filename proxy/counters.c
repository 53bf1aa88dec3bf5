#include "proxy/counters.h"

#include "common/log.h"
#include "common/macros.h"

#include <inttypes.h>
#include <stdio.h>

struct figure {
	const char *name;
	uint64_t value;
};

static void log_figures(const char *title, const struct figure *figures, size_t count)
{
	char line[512] = " none";
	size_t used = 0;

	for (size_t i = 0; i < count && used < sizeof(line); i++) {
		int length;

		if (figures[i].value == 0)
			continue;
		length = snprintf(line + used, sizeof(line) - used, " %s=%" PRIu64, figures[i].name,
				  figures[i].value);
		if (length < 0)
			break;
		used += (size_t)length;
	}
	log_info("%s:%s", title, line);
}

#define TRAFFIC(name) { #name, counters->name },
#define DATAGRAMS(name) { #name, counters->dropped.name },
#define PACKETS(name) { #name, counters->dropped_packets.name },

void counters_log(const struct counters *counters)
{
	const struct figure traffic[] = { TRAFFIC_COUNTERS(TRAFFIC) };
	const struct figure datagrams[] = { DATAGRAM_DROPS(DATAGRAMS) };
	const struct figure packets[] = { PACKET_DROPS(PACKETS) };

	log_figures("traffic", traffic, ARRAY_SIZE(traffic));
	log_figures("dropped datagrams", datagrams, ARRAY_SIZE(datagrams));
	log_figures("dropped packets", packets, ARRAY_SIZE(packets));
}
