#include "tools/sim/video/muxer.h"

#include "common/bytes.h"
#include "common/macros.h"
#include "tools/sim/video/pictures.h"

#include <math.h>
#include <string.h>

#define TS_SYNC 0x47
#define TS_PAYLOAD_SIZE (TS_PACKET_SIZE - TS_HEADER_SIZE)
#define FILLER 0xff

#define TABLE_INTERVAL (100 * MILLISECOND)
#define AUDIO_INTERVAL (8 * 1024 * SECOND / 48000)
#define DECODER_DELAY (700 * MILLISECOND) /* from the clock reference to the decoding time */

/*
 * With -re, ffmpeg sends everything that goes with one unit of audio at once, but for the last
 * picture, which follows a little later. In three bursts of five, a picture precedes the audio.
 */
#define AUDIO_PHASE (20 * MILLISECOND)
#define BURST_EDGE (SECOND / 30)
#define STRAGGLER_DELAY (60 * MILLISECOND)

/* ---- When ---- */

static nanos picture_time(const struct flow_settings *settings, uint64_t number)
{
	return (nanos)((double)number * SECOND / settings->frame_rate);
}

static nanos unit_time(const struct flow_settings *settings, enum ts_pid pid, uint64_t number)
{
	return pid == PID_AUDIO ? number * AUDIO_INTERVAL + AUDIO_PHASE
				: picture_time(settings, number);
}

nanos muxer_burst_time(nanos time)
{
	nanos phase = time % AUDIO_INTERVAL;

	return time - phase + (phase + BURST_EDGE >= AUDIO_INTERVAL ? STRAGGLER_DELAY : 0);
}

nanos muxer_unit_due(const struct flow_settings *settings, enum ts_pid pid, uint64_t number)
{
	nanos time = unit_time(settings, pid, number);

	return settings->timing == TIMING_EVEN ? time : muxer_burst_time(time);
}

static bool audio_is_next(const struct muxer *muxer)
{
	return unit_time(muxer->settings, PID_AUDIO, muxer->audio_units) <=
	       unit_time(muxer->settings, PID_VIDEO, muxer->pictures);
}

nanos muxer_position(const struct muxer *muxer)
{
	return min_u64(unit_time(muxer->settings, PID_AUDIO, muxer->audio_units),
		       unit_time(muxer->settings, PID_VIDEO, muxer->pictures));
}

nanos muxer_next_due(const struct muxer *muxer)
{
	return audio_is_next(muxer) ? muxer_unit_due(muxer->settings, PID_AUDIO, muxer->audio_units)
				    : muxer_unit_due(muxer->settings, PID_VIDEO, muxer->pictures);
}

/* ---- Packets ---- */

static void flush(struct muxer *muxer)
{
	muxer->output(muxer->owner, muxer->datagram, muxer->length);
	muxer->length = 0;
}

/* Returns a packet with its header, and filler behind that. */
static uint8_t *add_packet(struct muxer *muxer, enum ts_pid pid, bool is_start, uint8_t counter)
{
	uint8_t *packet;

	if (muxer->length + TS_PACKET_SIZE > muxer->settings->size)
		flush(muxer);
	packet = muxer->datagram + muxer->length;
	muxer->length += TS_PACKET_SIZE;
	packet[0] = TS_SYNC;
	put_be(packet + 1, 2, pid | (is_start ? TS_UNIT_START << 8 : 0));
	packet[3] = TS_HAS_PAYLOAD | (counter & 0x0f);
	memset(packet + TS_HEADER_SIZE, FILLER, TS_PAYLOAD_SIZE);
	return packet;
}

static uint8_t *append(uint8_t *at, const uint8_t *bytes, size_t length)
{
	memcpy(at, bytes, length);
	return at + length;
}

/* One program, with H.264 and AAC. Each table has its pointer field and its CRC. */
static void add_tables(struct muxer *muxer)
{
	static const uint8_t pat[] = { 0x00, 0x00, 0xb0, 0x0d, 0x00, 0x01, 0xc1, 0x00, 0x00,
				       0x00, 0x01, 0xf0, 0x00, 0x2a, 0xb1, 0x04, 0xb2 };
	static const uint8_t pmt[] = { 0x00, 0x02, 0xb0, 0x17, 0x00, 0x01, 0xc1, 0x00, 0x00,
				       0xe1, 0x00, 0xf0, 0x00, 0x1b, 0xe1, 0x00, 0xf0, 0x00,
				       0x0f, 0xe1, 0x01, 0xf0, 0x00, 0x2f, 0x44, 0xb9, 0x9b };
	uint8_t counter = muxer->table_counter++;

	memcpy(add_packet(muxer, PID_PAT, true, counter) + TS_HEADER_SIZE, pat, sizeof(pat));
	memcpy(add_packet(muxer, PID_PMT, true, counter) + TS_HEADER_SIZE, pmt, sizeof(pmt));
}

/* ---- Headers. A function that returns a pointer returns the end of what it wrote. ---- */

static uint64_t clock_ticks(nanos time)
{
	return (time * 9 + 50 * MICROSECOND) / (100 * MICROSECOND); /* 90 kHz */
}

/* H.222.0 2.4.3.4 */
static uint8_t *write_clock_reference(uint8_t *packet, nanos time, bool is_key)
{
	packet[3] |= TS_HAS_ADAPTATION;
	packet[4] = 7;
	packet[5] = is_key ? 0x50 : 0x10;
	put_be(packet + 6, 6, clock_ticks(time) << 15 | 0x7e00);
	return packet + 12;
}

/* H.222.0 2.4.3.6: 33 bits in three parts, each followed by a marker bit. */
static uint8_t *write_time_stamp(uint8_t *at, uint64_t prefix, nanos time)
{
	uint64_t ticks = clock_ticks(time + DECODER_DELAY);

	put_be(at, 1, prefix << 4 | (ticks >> 29 & 0x0e) | 1);
	put_be(at + 1, 2, ticks >> 14 | 1);
	put_be(at + 3, 2, ticks << 1 | 1);
	return at + 5;
}

/* H.264 7.3: a delimiter, the parameter sets before a key frame, and the start of one slice. */
static void write_access_unit(uint8_t *at, enum picture_kind kind)
{
	static const uint8_t delimiter[] = { 0, 0, 0, 1, 0x09, 0xf0 };
	static const uint8_t parameter_sets[] = {
		/* High profile, 640 by 360 */
		0,    0,    0,	  1,	0x67, 0x64, 0x00, 0x1e, 0xac, 0xd9, 0x40, 0xa0, 0x2f,
		0xf9, 0x70, 0x11, 0x00, 0x00, 0x03, 0x00, 0x01, 0x00, 0x00, 0x03, 0x00, 0x3c,
		0x0f, 0x16, 0x2d, 0x96, 0,    0,    0,	  1,	0x68, 0xef, 0xbc, 0xb0
	};
	/* nal_ref_idc and nal_unit_type; then first_mb_in_slice, slice_type and the set's number */
	static const uint8_t slices[][6] = {
		[PICTURE_I] = { 0, 0, 1, 0x65, 0x88, 0x84 },
		[PICTURE_P] = { 0, 0, 1, 0x41, 0x9a, 0x24 },
		[PICTURE_B_REFERENCE] = { 0, 0, 1, 0x41, 0x9e, 0x42 },
		[PICTURE_B] = { 0, 0, 1, 0x01, 0x9e, 0x61 },
	};

	at = append(at, delimiter, sizeof(delimiter));
	if (kind == PICTURE_I)
		at = append(at, parameter_sets, sizeof(parameter_sets));
	memcpy(at, slices[kind], sizeof(slices[kind]));
}

static void write_picture_headers(uint8_t *packet, const struct flow_settings *settings,
				  uint64_t number)
{
	static const uint8_t pes[] = { 0, 0, 1, 0xe0, 0, 0, 0x80, 0xc0, 10 };
	const struct picture picture = picture_at(settings, number);
	nanos decoded = picture_time(settings, number);
	uint8_t *at = write_clock_reference(packet, decoded, picture.kind == PICTURE_I);

	/* A picture is sent at most two places after its own. */
	at = write_time_stamp(append(at, pes, sizeof(pes)), 3,
			      picture_time(settings, picture.place + 2));
	write_access_unit(write_time_stamp(at, 1, decoded), picture.kind);
}

/* One ADTS header (ISO 13818-7 6.2) stands for the unit's frames. */
static void write_audio_headers(uint8_t *packet, uint64_t number)
{
	enum {
		PES_LENGTH = AUDIO_UNIT_PACKETS * TS_PAYLOAD_SIZE - 6,
		ADTS_LENGTH = PES_LENGTH - 8
	};
	static const uint8_t pes[] = { 0,    0,	   1, 0xc0, PES_LENGTH >> 8, PES_LENGTH & 0xff,
				       0x80, 0x80, 5 };
	uint8_t *at = append(packet + TS_HEADER_SIZE, pes, sizeof(pes));

	put_be(write_time_stamp(at, 2, number * AUDIO_INTERVAL), 7,
	       UINT64_C(0xfff14c40001ffc) | (uint64_t)ADTS_LENGTH << 13);
}

/* ---- Units ---- */

/* A real picture hardly ever fills its last packet, and the stuffing shows where it ends. */
static void stuff(uint8_t *packet)
{
	packet[3] |= TS_HAS_ADAPTATION;
	packet[4] = 2;
	packet[5] = 0;
}

static void add_unit(struct muxer *muxer, enum ts_pid pid, uint64_t number, uint64_t packets)
{
	uint8_t *counter = pid == PID_AUDIO ? &muxer->audio_counter : &muxer->video_counter;

	for (uint64_t i = 0; i < packets; i++) {
		uint8_t *packet = add_packet(muxer, pid, i == 0, (*counter)++);

		if (i == 0 && pid == PID_AUDIO)
			write_audio_headers(packet, number);
		else if (i == 0)
			write_picture_headers(packet, muxer->settings, number);
		else if (i == packets - 1 && pid == PID_VIDEO)
			stuff(packet);
		ts_write_mark(packet, (struct ts_mark){ number, packets - 1 - i });
	}
	flush(muxer);
}

static void add_picture(struct muxer *muxer, double scale)
{
	const struct flow_settings *settings = muxer->settings;
	uint64_t number = muxer->pictures++;
	nanos time = picture_time(settings, number);
	double bytes = scale * picture_bytes(settings, number) *
		       (1 + settings->frame_variation * (2 * chance_uniform(&muxer->chance) - 1));

	if (time >= muxer->next_tables || picture_at(settings, number).kind == PICTURE_I) {
		add_tables(muxer);
		muxer->next_tables = time + TABLE_INTERVAL;
	}
	add_unit(muxer, PID_VIDEO, number, 1 + (uint64_t)(bytes / TS_PAYLOAD_SIZE));
}

enum ts_pid muxer_step(struct muxer *muxer, double scale)
{
	if (audio_is_next(muxer)) {
		add_unit(muxer, PID_AUDIO, muxer->audio_units++, AUDIO_UNIT_PACKETS);
		return PID_AUDIO;
	}
	add_picture(muxer, scale);
	return PID_VIDEO;
}
