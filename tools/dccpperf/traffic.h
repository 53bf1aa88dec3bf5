/* One end's part in a test: its data connections, and their counts. Client and server share it. */
#ifndef DCCPPERF_TRAFFIC_H
#define DCCPPERF_TRAFFIC_H

#include "tools/dccpperf/delays.h"
#include "tools/dccpperf/stream.h"
#include "tools/inquiry.h"

/* After the test's time, what is queued has this long to leave. */
#define GRACE (2 * SECOND)

struct sender;

struct traffic {
	struct event_base *base;
	struct test_spec spec;
	struct stream **streams; /* by index; NULL until joined */
	size_t joined;
	struct sender *sender; /* NULL at the receiving end */
	enum phase phase;
	char problem[PERF_TEXT_SIZE]; /* why the test has failed; empty if it has not */

	uint64_t correction; /* our clock less the sender's */
	nanos started, first_arrival;
	struct tally tally;
	struct delays recent, overall;
	struct inquiry inquiry; /* the receiver's, for what each connection's queue dropped */
	size_t counted;
};

/* The spec must be sound. NULL for lack of memory. */
struct traffic *traffic_new(struct event_base *base, const struct test_spec *spec, bool sends);
void traffic_free(struct traffic *traffic); /* with its streams */

/* Takes over the stream, unless that index is taken or out of range. */
bool traffic_join(struct traffic *traffic, struct stream *stream, uint64_t index);
bool traffic_is_complete(const struct traffic *traffic);

/* It must be complete. A phase that is not later than the present one changes nothing. */
void traffic_advance(struct traffic *traffic, enum phase phase);

/* Its phase, except that PHASE_FINISH shows only once the tally is final. */
enum phase traffic_phase_reached(const struct traffic *traffic);

/* Stops sending. Only the first problem is kept. */
void traffic_fail(struct traffic *traffic, const char *problem);

void traffic_receive(struct stream *stream, const struct data_stamp *stamp, size_t length,
		     nanos now);
void traffic_end_interval(struct traffic *traffic);
const struct tally *traffic_tally(struct traffic *traffic);

#endif
