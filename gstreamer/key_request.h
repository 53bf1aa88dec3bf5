/* When to ask for a key frame, from a sending relay's counters. No I/O and no clock. */
#ifndef GSTREAMER_KEY_REQUEST_H
#define GSTREAMER_KEY_REQUEST_H

#include "common/nanos.h"
#include "proxy/engine/counters.h"

#include <stdbool.h>

/* Starts as zeroes. */
struct key_request {
	uint64_t frames_sent, frames_shed, drops, unrepaired, connections; /* as last seen */
	bool is_owed;
	nanos asked_at, pause;
};

/* Call it several times a second while a receiver is there. True means ask now. */
bool key_request_is_due(struct key_request *request, const struct counters *counters, nanos now);

#endif
