#include "proxy/counter_list.h"

#include "common/log.h"

#include <inttypes.h>
#include <stdio.h>

#define TRAFFIC(name) { #name, counters->name },
#define DATAGRAMS(name) { #name, counters->dropped.name },
#define PACKETS(name) { #name, counters->dropped_packets.name },

struct figures counters_list(const struct counters *counters, enum counter_group group)
{
	if (group == COUNTERS_TRAFFIC)
		return (struct figures){ { TRAFFIC_COUNTERS(TRAFFIC) } };
	if (group == COUNTERS_DROPPED)
		return (struct figures){ { DATAGRAM_DROPS(DATAGRAMS) } };
	return (struct figures){ { PACKET_DROPS(PACKETS) } };
}

const char *counters_format(const struct counters *counters, enum counter_group group,
			    char text[COUNTERS_TEXT_SIZE])
{
	const struct figures figures = counters_list(counters, group);
	size_t used = 0;

	(void)snprintf(text, COUNTERS_TEXT_SIZE, " none");
	for (const struct figure *at = figures.list; at->name && used < COUNTERS_TEXT_SIZE; at++) {
		int length;

		if (at->value == 0)
			continue;
		length = snprintf(text + used, COUNTERS_TEXT_SIZE - used, " %s=%" PRIu64, at->name,
				  at->value);
		if (length < 0)
			break;
		used += (size_t)length;
	}
	return text;
}

void counters_log(const struct counters *counters, const char *label)
{
	char text[COUNTERS_TEXT_SIZE];

	log_info("%straffic:%s", label, counters_format(counters, COUNTERS_TRAFFIC, text));
	log_info("%sdropped datagrams:%s", label,
		 counters_format(counters, COUNTERS_DROPPED, text));
	log_info("%sdropped packets:%s", label,
		 counters_format(counters, COUNTERS_DROPPED_PACKETS, text));
}
