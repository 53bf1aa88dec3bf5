#include "proxy/media/splice.h"

#include "proxy/media/ts_packet.h"

/* H.222.0 2.4.3.3: a packet without payload repeats the last continuity counter. */
static void keep_only_clock(uint8_t *packet, uint8_t counter)
{
	uint64_t base = tsaf_get_pcr(packet), extension = tsaf_get_pcrext(packet);
	bool is_discontinuous = tsaf_has_discontinuity(packet);
	uint16_t pid = ts_get_pid(packet);

	ts_init(packet);
	ts_set_pid(packet, pid);
	ts_set_cc(packet, counter);
	ts_set_adaptation(packet, TS_SIZE - TS_HEADER_SIZE - 1);
	tsaf_set_pcr(packet, base);
	tsaf_set_pcrext(packet, (uint16_t)extension);
	if (is_discontinuous)
		tsaf_set_discontinuity(packet);
}

bool splice_packet(const struct video_frame *frame, uint8_t *packet)
{
	struct track *track = frame->track;

	if (frame->fate == FATE_KEPT) {
		ts_set_cc(packet, (uint8_t)(ts_get_cc(packet) - track->counter_shift));
		track->last_counter = ts_get_cc(packet);
		return true;
	}
	track->counter_shift = (uint8_t)(ts_get_cc(packet) - track->last_counter);
	if (!ts_has_clock(packet))
		return false;
	keep_only_clock(packet, track->last_counter);
	return true;
}

/* Remnants will go with their neighbours. A PES header keeps them out of the last whole frame. */
bool splice_needs_packet(const struct video_frame *frame, const uint8_t *packet)
{
	struct track *track = frame->track;
	bool follows_whole_frame = ts_get_unitstart(packet) && !track->is_in_remnant;

	if (ts_get_unitstart(packet))
		track->is_in_remnant = frame->fate == FATE_DROPPED;
	return frame->fate == FATE_KEPT || follows_whole_frame || ts_has_clock(packet);
}
