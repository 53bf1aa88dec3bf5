/* A receiver that lies: its feedback is well formed, and false. The fuzzer uses it too. */
#ifndef TESTS_SIM_LIES_H
#define TESTS_SIM_LIES_H

#include "common/nanos.h"
#include "proto/packet.h"

enum lie {
	LIE_NONE,
	LIE_ALL_ARRIVED,
	LIE_ALL_MARKED,
	LIE_ALL_LOST,
	LIE_ACK_EARLY, /* acknowledges what is still on its way */
	LIE_LONG_HOLD, /* claims to have held each acknowledgement, so that the path seems short */
	LIE_COUNT,
};

/*
 * Rewrites a valid packet in place, with its checksum. `tuple` is that of either end, and `newest`
 * is the last number that the deceived end has sent. `hold` is the time that LIE_LONG_HOLD claims.
 */
struct deceit {
	enum lie lie;
	const struct tuple *tuple;
	seqno newest;
	nanos hold;
};

void tell_lie(const struct deceit *deceit, uint8_t *bytes, size_t length);

#endif
