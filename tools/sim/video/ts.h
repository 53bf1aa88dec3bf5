/*
 * The simulated transport stream (ITU-T H.222.0), as its maker and its viewer both know it.
 *
 * Its tables and its headers are those of H.264 and AAC, as far as a relay would read them. The
 * rest is filler, and each packet of video or audio ends with a mark that says which it is.
 */
#ifndef SIM_VIDEO_TS_H
#define SIM_VIDEO_TS_H

#include "tools/sim/scenario.h"

#define TS_HEADER_SIZE 4
#define TS_UNIT_START 0x40     /* in the second byte */
#define TS_HAS_ADAPTATION 0x20 /* these two in the fourth */
#define TS_HAS_PAYLOAD 0x10

enum ts_pid {
	PID_PAT = 0,
	PID_VIDEO = 0x100,
	PID_AUDIO = 0x101,
	PID_PMT = 0x1000,
};

/* A unit is a picture, or a PES packet of audio. Each kind is numbered from 0 in the order sent. */
struct ts_mark {
	uint64_t unit;
	uint64_t remaining; /* the packets of the unit that follow this one */
};

/* Each byte holds seven bits and has its top bit set, so that a mark is never a start code. */
#define TS_MARK_FIELD_SIZE 4
#define TS_MARK_SIZE (2 * TS_MARK_FIELD_SIZE)

static inline void ts_write_mark(uint8_t *packet, struct ts_mark mark)
{
	uint8_t *bytes = packet + TS_PACKET_SIZE - TS_MARK_SIZE;

	for (unsigned i = 0; i < TS_MARK_FIELD_SIZE; i++) {
		bytes[i] = (uint8_t)(0x80 | mark.unit >> 7 * i);
		bytes[TS_MARK_FIELD_SIZE + i] = (uint8_t)(0x80 | mark.remaining >> 7 * i);
	}
}

static inline struct ts_mark ts_read_mark(const uint8_t *packet)
{
	const uint8_t *bytes = packet + TS_PACKET_SIZE - TS_MARK_SIZE;
	struct ts_mark mark = { 0 };

	for (unsigned i = 0; i < TS_MARK_FIELD_SIZE; i++) {
		mark.unit |= (uint64_t)(bytes[i] & 0x7f) << 7 * i;
		mark.remaining |= (uint64_t)(bytes[TS_MARK_FIELD_SIZE + i] & 0x7f) << 7 * i;
	}
	return mark;
}

static inline unsigned ts_pid(const uint8_t *packet)
{
	return (packet[1] & 0x1fU) << 8 | packet[2];
}

#endif
