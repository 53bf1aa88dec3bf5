/* A wrong guess here is harmless, since only tables with a correct CRC make a stream video. */
#include "proxy/media/aligner.h"

#include "common/macros.h"

#include <assert.h>
#include <bitstream/ietf/rtp.h>
#include <bitstream/mpeg/ts.h>

#define FIRST_DYNAMIC_TYPE 96 /* RFC 3551 3 */
#define RTP_WORD 4

static_assert(TS_PACKET_BYTES == TS_SIZE, "our headers spare their users biTStream's");

static bool is_in_step(const uint8_t *bytes, size_t length, size_t first)
{
	for (size_t at = first; at < length; at += TS_SIZE)
		if (!ts_validate(bytes + at))
			return false;
	return true;
}

/* RFC 3550 5.1 and RFC 2250 2: a header, then whole packets. */
static bool measure_rtp(const uint8_t *bytes, size_t length, struct layout *layout)
{
	size_t start, padding;

	if (length < RTP_HEADER_SIZE + TS_SIZE || !rtp_check_hdr(bytes) ||
	    (rtp_get_type(bytes) != RTP_TYPE_TS && rtp_get_type(bytes) < FIRST_DYNAMIC_TYPE))
		return false;
	start = RTP_HEADER_SIZE + RTP_WORD * (size_t)rtp_get_cc(bytes);
	if (rtp_check_extension(bytes))
		start += RTP_EXTENSION_SIZE + RTP_WORD * (size_t)rtpx_get_length(bytes + start);
	padding = rtp_check_padding(bytes) ? bytes[length - 1] : 0;
	if (start + padding >= length || (length - padding - start) % TS_SIZE != 0 ||
	    !is_in_step(bytes, length - padding, start))
		return false;
	*layout = (struct layout){ .wrapping = WRAPPING_RTP,
				   .offset = (uint16_t)start,
				   .count = (uint16_t)((length - padding - start) / TS_SIZE) };
	return true;
}

static struct layout bare_layout(size_t head, size_t offset, size_t length)
{
	return (struct layout){ .wrapping = WRAPPING_BARE,
				.head = (uint16_t)head,
				.offset = (uint16_t)offset,
				.count = (uint16_t)((head + length - offset) / TS_SIZE),
				.tail = (uint16_t)((head + length - offset) % TS_SIZE) };
}

struct layout aligner_measure(const struct aligner *aligner, const uint8_t *bytes, size_t length)
{
	struct layout layout = { .wrapping = WRAPPING_FOREIGN };
	size_t reach = min_u64(length, TS_SIZE);
	const uint8_t sync = 0x47, *found;

	if (aligner->length > 0 && is_in_step(bytes, length, TS_SIZE - aligner->length))
		return bare_layout(aligner->length, 0, length);
	if (measure_rtp(bytes, length, &layout))
		return layout;
	for (size_t at = 0; at < reach && (found = memchr(bytes + at, sync, reach - at)); at++) {
		at = (size_t)(found - bytes);
		if (is_in_step(bytes, length, at))
			return bare_layout(0, at, length);
	}
	return layout;
}

void aligner_advance(struct aligner *aligner, const struct layout *layout, const uint8_t *bytes,
		     size_t length)
{
	size_t fresh = min_u64(layout->tail, length);

	if (fresh > 0)
		memcpy(aligner->head + layout->tail - fresh, bytes + length - fresh, fresh);
	aligner->length = layout->tail;
}
