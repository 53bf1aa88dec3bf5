/* What the client prints: lines for people as the test runs, or one JSON object at its end. */
#ifndef DCCPPERF_REPORT_H
#define DCCPPERF_REPORT_H

#include "tools/dccpperf/offset.h"
#include "tools/dccpperf/wire.h"

#include <dccp.h>
#include <jansson.h>

struct report {
	const struct test_spec *spec;
	json_t *intervals; /* NULL unless it is JSON */
	uint64_t ccid;
	nanos opening_time;
	struct dccp_path paths[DCCP_MAX_PATHS]; /* of the first connection, at this end */
	size_t path_count;
	struct tally sender, receiver; /* at the end of the last interval */
};

/* Those that return false have run out of memory, or could not write. */
bool report_init(struct report *report, const struct test_spec *spec, bool json);
void report_end(struct report *report);

void report_opened(struct report *report, const struct dccp_info *control, nanos opening_time);
bool report_interval(struct report *report, const struct tally *sender,
		     const struct tally *receiver);
void report_take_paths(struct report *report, struct dccp_socket *socket);
bool report_total(struct report *report, const struct tally *sender, const struct tally *receiver,
		  const struct offset *offset);

#endif
