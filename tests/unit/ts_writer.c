#include "tests/unit/ts_writer.h"

#include "common/bytes.h"
#include "common/macros.h"

#include <string.h>

#define PAYLOAD_BYTES 184
#define FILLER 0x55

/* Returns where the payload goes, or NULL. The adaptation field takes what the payload leaves. */
static uint8_t *put_packet(struct ts_writer *writer, uint16_t pid, bool is_start, size_t payload)
{
	uint8_t *packet = writer->bytes + writer->length;

	if (writer->length + TS_BYTES > sizeof(writer->bytes))
		return NULL;
	writer->length += TS_BYTES;
	memset(packet, 0xff, TS_BYTES);
	packet[0] = 0x47;
	put_be(packet + 1, 2, pid | (is_start ? 0x4000 : 0));
	packet[3] = (payload < PAYLOAD_BYTES ? 0x30 : 0x10) | (writer->counters[pid]++ & 0x0f);
	if (payload < PAYLOAD_BYTES) {
		packet[4] = (uint8_t)(PAYLOAD_BYTES - 1 - payload);
		packet[5] = 0;
	}
	return packet + TS_BYTES - payload;
}

/* Annex A */
static uint32_t crc_of(const uint8_t *bytes, size_t length)
{
	uint32_t crc = UINT32_MAX;

	for (size_t bit = 0; bit < 8 * length; bit++)
		crc = crc << 1 ^
		      ((crc >> 31 ^ bytes[bit / 8] >> (7 - bit % 8)) & 1 ? 0x04c11db7 : 0);
	return crc;
}

static void put_section(struct ts_writer *writer, uint16_t pid, uint8_t table, const uint8_t *body,
			size_t length)
{
	uint8_t bytes[1100] = { 0, table, 0, 0, 0, 1, 0xc1 };
	size_t size = 9 + length + 4;

	put_be(bytes + 2, 2, 0xb000 | (size - 4));
	memcpy(bytes + 9, body, length);
	put_be(bytes + 9 + length, 4, crc_of(bytes + 1, 8 + length));
	for (size_t at = 0; at < size; at += PAYLOAD_BYTES) {
		uint8_t *payload = put_packet(writer, pid, at == 0, PAYLOAD_BYTES);

		if (payload)
			memcpy(payload, bytes + at, min_u64(size - at, PAYLOAD_BYTES));
	}
}

void ts_put_pat(struct ts_writer *writer, size_t programs)
{
	uint8_t body[1000] = { 0 };

	for (size_t i = 0; i < programs; i++)
		put_be(body + 4 * i, 4, (i + 1) << 16 | 0xe000 | (PMT + i));
	put_section(writer, 0, 0, body, 4 * programs);
}

void ts_put_pmt(struct ts_writer *writer, size_t program, size_t padding, uint16_t first_pid,
		const uint8_t *types, size_t count)
{
	uint8_t body[1000] = { 0 }, *at = body + 4 + padding;

	put_be(body, 4, (uint64_t)(0xe000 | first_pid) << 16 | 0xf000 | padding);
	for (size_t i = 0; i < count; i++, at += 5)
		put_be(at, 5, (uint64_t)types[i] << 32 | (0xe000 | (first_pid + i)) << 16 | 0xf000);
	put_section(writer, (uint16_t)(PMT + program), 2, body, (size_t)(at - body));
}

static void put_time_stamp(uint8_t *at, uint64_t prefix, uint64_t ticks)
{
	put_be(at, 5,
	       prefix << 36 | (ticks >> 30 & 7) << 33 | (ticks >> 15 & 0x7fff) << 17 |
		       (ticks & 0x7fff) << 1 | UINT64_C(0x100010001));
}

static size_t write_pes_header(uint8_t *header, const struct pes *pes)
{
	const uint8_t start[] = { 0, 0, 1, pes->pid == AUDIO ? 0xc0 : 0xe0, 0, 0, 0x80, 0, 0 };

	memcpy(header, start, sizeof(start));
	if (pes->pts == 0)
		return sizeof(start);
	header[7] = 0xc0;
	header[8] = 10;
	put_time_stamp(header + 9, 3, pes->pts);
	put_time_stamp(header + 14, 1, pes->dts);
	return 19;
}

void ts_put_pes(struct ts_writer *writer, const struct pes *pes)
{
	uint8_t header[19];
	size_t header_size = write_pes_header(header, pes),
	       head_end = header_size + pes->head_length;
	size_t size = head_end + pes->filler;

	for (size_t at = 0; at < size;) {
		bool has_flags = at == 0 && (pes->has_clock || pes->is_random_access);
		size_t length = min_u64(size - at, PAYLOAD_BYTES - (has_flags ? 8 : 0));
		uint8_t *payload = put_packet(writer, pes->pid, at == 0, length), *packet;

		if (!payload)
			return;
		packet = payload + length - TS_BYTES;
		packet[3] |= pes->is_scrambled ? 0x80 : 0;
		if (has_flags) {
			packet[5] =
				(pes->has_clock ? 0x10 : 0) | (pes->is_random_access ? 0x40 : 0);
			if (pes->has_clock)
				put_be(packet + 6, 6, pes->dts << 15 | 0x7e00);
		}
		memset(payload, FILLER, length);
		for (size_t i = 0; i < length && at + i < head_end; i++)
			payload[i] = at + i < header_size ? header[at + i]
							  : pes->head[at + i - header_size];
		at += length;
	}
}

void ts_put_nulls(struct ts_writer *writer, size_t count)
{
	while (count-- > 0)
		(void)put_packet(writer, NULL_PID, false, PAYLOAD_BYTES);
}
