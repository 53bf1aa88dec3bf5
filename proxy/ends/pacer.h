/*
 * Cuts a stream of MPEG-TS into datagrams of whole TS packets, and lets each go at the time that
 * the PCRs around it give (ISO/IEC 13818-1 2.4.2.2). Every byte comes out, in order. No I/O.
 *
 * It never waits for input, so a live encoder is not delayed: what comes late leaves at once.
 */
#ifndef PROXY_ENDS_PACER_H
#define PROXY_ENDS_PACER_H

#include "common/nanos.h"

#include <stdbool.h>
#include <stddef.h>

#define PACER_DATAGRAM_SIZE (7 * 188)
/* 4 MB, which spans the 100 ms between two PCRs at 300 Mbit/s. */
#define PACER_SLOTS 3072

enum input_kind {
	INPUT_UNDECIDED,
	INPUT_TS, /* with a PCR */
	INPUT_OTHER,
};

/* By the first bytes of a stream. */
enum input_kind pacer_recognize(const uint8_t *bytes, size_t length);

struct paced_datagram {
	uint64_t position; /* in the stream, in bytes */
	nanos time;	   /* from the first PCR; only once a PCR has come after it */
	uint16_t length;
	uint8_t bytes[PACER_DATAGRAM_SIZE];
};

struct pcr_track {
	bool is_known;
	uint16_t pid;
	uint64_t pcr;
};

/* Starts as zeroes. */
struct pacer {
	struct paced_datagram slots[PACER_SLOTS]; /* a ring, by these three counts */
	uint64_t taken, timed, made;
	uint64_t position;
	bool is_in_sync, has_ended;

	struct pcr_track followed; /* its last PCR */
	struct pcr_track rival;	   /* the first PCR of another program since then */
	unsigned other_pcrs;	   /* since the rival's */
	uint64_t pcr_position;
	nanos pcr_time, pcr_interval;
	uint64_t measured_bytes; /* these two give the mean rate */
	nanos measured_time;

	nanos clock, clock_updated; /* in the stream's time, and in the driver's */
};

/* Returns how much it took. It leaves a part of a packet, unless that `is_last`. */
size_t pacer_add(struct pacer *pacer, const uint8_t *bytes, size_t length, bool is_last);

/* The next datagram if it is due, which lasts until the next call. The first starts the clock. */
const struct paced_datagram *pacer_take(struct pacer *pacer, nanos now);
/* When to call that again, or NEVER if the pacer is empty. */
nanos pacer_deadline(const struct pacer *pacer);

/* Drops what it holds, before the clock has started. Returns how many datagrams. */
size_t pacer_skip(struct pacer *pacer);

/* Whether it has all the input that there is, or that it can hold. */
bool pacer_is_sated(const struct pacer *pacer);

#endif
