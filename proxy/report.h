/* A line of statistics, for people or as JSON. dccp-proxy(1) lists the fields. */
#ifndef PROXY_REPORT_H
#define PROXY_REPORT_H

#include "proxy/relay.h"

/* What the next line's rates are measured from. */
struct report_base {
	nanos time;
	struct counters counters;
};

/* If the reader is not keeping up, the line is left out rather than the stream held up. */
void report_print(struct relay *relay, const struct relay_config *config, struct report_base *base,
		  bool as_json);

#endif
