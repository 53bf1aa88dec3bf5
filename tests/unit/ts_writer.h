/* Writes transport streams for tests, byte by byte from H.222.0 and without biTStream. */
#ifndef TESTS_TS_WRITER_H
#define TESTS_TS_WRITER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define TS_BYTES 188
#define TS_PIDS 8192
#define TS_WRITER_SIZE (8 * 1024 * 1024)

enum {
	MPEG2 = 0x02,
	AAC = 0x0f,
	MPEG4 = 0x10,
	H264 = 0x1b,
	HEVC = 0x24
};
enum {
	PMT = 0x1000,
	VIDEO = 0x100,
	AUDIO = 0x101,
	NULL_PID = 0x1fff
};

#define FRAME_TICKS 3000 /* 30 frames a second */

/* Starts as zeroes. What does not fit is left out. */
struct ts_writer {
	size_t length;
	uint8_t counters[TS_PIDS];
	uint8_t bytes[TS_WRITER_SIZE];
};

struct pes {
	uint16_t pid;
	uint64_t dts, pts; /* none if `pts` is 0 */
	bool has_clock, is_random_access, is_scrambled;
	const uint8_t *head;
	size_t head_length;
	size_t filler; /* bytes that follow the head, and hold no start code */
};

/* Programs have the PMTs from `PMT` on. */
void ts_put_pat(struct ts_writer *writer, size_t programs);
/* `padding` bytes of descriptors come first. Streams have the PIDs from `first_pid` on. */
void ts_put_pmt(struct ts_writer *writer, size_t program, size_t padding, uint16_t first_pid,
		const uint8_t *types, size_t count);
void ts_put_pes(struct ts_writer *writer, const struct pes *pes);
void ts_put_nulls(struct ts_writer *writer, size_t count);

static inline uint16_t pid_of(const uint8_t *packet)
{
	return (uint16_t)((packet[1] & 0x1f) << 8 | packet[2]);
}

#endif
