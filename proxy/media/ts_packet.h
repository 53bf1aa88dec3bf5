/* Questions about a transport packet (H.222.0 2.4.3), with the checks that biTStream omits. */
#ifndef PROXY_MEDIA_TS_PACKET_H
#define PROXY_MEDIA_TS_PACKET_H

#include <bitstream/mpeg/ts.h>

#define TS_NULL_PID 0x1fff

/* The adaptation field's flags, and those that announce a part other than the PCR. */
#define TS_FLAGS_AT 5
#define TS_FLAGS_OTHER_PARTS 0x0f

static inline bool ts_is_null(const uint8_t *packet)
{
	return ts_get_pid(packet) == TS_NULL_PID;
}

/* Of the header and the adaptation field together. It can exceed the packet. */
static inline size_t ts_header_size(const uint8_t *packet)
{
	return TS_HEADER_SIZE + (ts_has_adaptation(packet) ? 1U + ts_get_adaptation(packet) : 0U);
}

/* TS_SIZE if it has no payload. */
static inline size_t ts_payload_offset(const uint8_t *packet)
{
	size_t size = ts_header_size(packet);

	return ts_has_payload(packet) && size < TS_SIZE ? size : TS_SIZE;
}

/* It is of this stream, and has clear payload that begins nothing, and no adaptation field. */
static inline bool ts_only_continues(const uint8_t *packet, uint16_t pid)
{
	return ts_get_pid(packet) == pid && !ts_get_unitstart(packet) && ts_has_payload(packet) &&
	       !ts_has_adaptation(packet) && !ts_get_scrambling(packet);
}

static inline bool ts_has_clock(const uint8_t *packet)
{
	return ts_header_size(packet) >= TS_HEADER_SIZE_PCR && tsaf_has_pcr(packet);
}

static inline bool ts_is_random_access(const uint8_t *packet)
{
	return ts_header_size(packet) >= TS_HEADER_SIZE_AF && tsaf_has_randomaccess(packet);
}

/* Stuffing is how a multiplexer fills the last packet of a PES packet (2.4.3.5). */
static inline bool ts_is_stuffed(const uint8_t *packet)
{
	size_t size = ts_header_size(packet);

	if (size < TS_HEADER_SIZE_AF || packet[TS_FLAGS_AT] == 0)
		return size > TS_HEADER_SIZE;
	return !(packet[TS_FLAGS_AT] & TS_FLAGS_OTHER_PARTS) &&
	       size > (tsaf_has_pcr(packet) ? TS_HEADER_SIZE_PCR : TS_HEADER_SIZE_AF);
}

#endif
