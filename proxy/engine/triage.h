/* Which frames are worth the time of a path that is too slow for all of them. No I/O. */
#ifndef PROXY_ENGINE_TRIAGE_H
#define PROXY_ENGINE_TRIAGE_H

#include "proxy/engine/backlog.h"
#include "proxy/media/video_frame.h"

struct engine;

/* Starts as zeroes. */
struct triage {
	uint64_t bytes_before, bytes_lately; /* from the source, in the last period and this one */
	nanos period_end;
	double disposable_debt; /* the part of a frame that is owed, which spreads the drops */
	nanos stripping_until;	/* null packets are dropped */
};

void triage_note_input(struct triage *triage, size_t bytes, nanos now);

/* In bytes a second. */
double triage_source_rate(const struct triage *triage);

/* When a datagram that waits in the shedder should have left. */
nanos triage_deadline(const struct engine *engine, const struct backlog_entry *entry);

/* Whether to send a frame that begins in the shedder's first datagram, and could be decoded. */
bool triage_keeps(struct engine *engine, const struct video_frame *frame, nanos now);

#endif
