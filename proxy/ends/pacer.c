#include "proxy/ends/pacer.h"

#include "common/macros.h"

#include <bitstream/mpeg/ts.h>
#include <string.h>

#define SYNC_BYTE 0x47

/* So many packets in a row do not begin with 0x47 by chance. */
#define PACKETS_TO_RECOGNIZE 5

/* ISO/IEC 13818-1 2.4.3.5: 33 bits of 90 kHz, and 300 steps within each. */
#define PCR_STEPS 300
#define PCR_RANGE ((UINT64_C(1) << 33) * PCR_STEPS)
#define PCR_TICKS_PER_MICROSECOND 27
#define ADAPTATION_WITH_PCR 7

/* A longer step is a splice, unless the one before was as long, as in a slide show. */
#define LONGEST_USUAL_STEP SECOND
#define LONGEST_STEP (10 * SECOND)
/* A program that has had no PCR for this many of the others' has left. */
#define MAX_OTHER_PCRS 1024
/* 10 Mbit/s, until two PCRs have given a rate. */
#define DEFAULT_NANOS_PER_BYTE 800

/* After a stall, this much of the stream may leave at once. */
#define MAX_CREDIT (200 * MILLISECOND)
/*
 * While the writer is not waiting for us it is live, and the clock gains
 * a twentieth to catch up.
 */
#define CATCH_UP_SHARE 20

static bool looks_like_packet(const uint8_t *packet)
{
	return ts_validate(packet) && (ts_has_payload(packet) || ts_has_adaptation(packet));
}

static bool has_pcr(const uint8_t *packet)
{
	return !ts_get_transporterror(packet) && ts_has_adaptation(packet) &&
	       ts_get_adaptation(packet) >= ADAPTATION_WITH_PCR && tsaf_has_pcr(packet);
}

static enum input_kind recognize_at(const uint8_t *bytes, size_t length)
{
	bool has_clock = false;
	size_t count = 0;

	for (; length >= TS_SIZE; bytes += TS_SIZE, length -= TS_SIZE) {
		if (!looks_like_packet(bytes))
			return INPUT_OTHER;
		has_clock |= has_pcr(bytes);
		if (++count >= PACKETS_TO_RECOGNIZE && has_clock)
			return INPUT_TS;
	}
	return length == 0 || ts_validate(bytes) ? INPUT_UNDECIDED : INPUT_OTHER;
}

/* A recording may begin inside a packet. */
enum input_kind pacer_recognize(const uint8_t *bytes, size_t length)
{
	enum input_kind best = length == 0 ? INPUT_UNDECIDED : INPUT_OTHER;

	for (size_t start = 0; start < min_u64(length, TS_SIZE); start++) {
		enum input_kind kind = recognize_at(bytes + start, length - start);

		if (kind == INPUT_TS)
			return kind;
		if (kind == INPUT_UNDECIDED && (start == 0 || length >= TS_SIZE))
			best = kind;
	}
	return best;
}

/* ---- Times ---- */

static nanos step_between(uint64_t from, uint64_t to)
{
	return (to + PCR_RANGE - from) % PCR_RANGE * MICROSECOND / PCR_TICKS_PER_MICROSECOND;
}

static nanos share_of(nanos span, uint64_t part, uint64_t whole)
{
	return (nanos)((double)span * (double)part / (double)whole);
}

/* From the last PCR, at the stream's mean rate. */
static nanos estimated_step(const struct pacer *pacer, uint64_t position)
{
	uint64_t bytes = position - pacer->pcr_position;

	return pacer->measured_bytes ? share_of(pacer->measured_time, bytes, pacer->measured_bytes)
				     : bytes * DEFAULT_NANOS_PER_BYTE;
}

/* A PCR at the present position is `step` after the last. */
static void time_datagrams(struct pacer *pacer, nanos step)
{
	uint64_t bytes = max_u64(pacer->position - pacer->pcr_position, 1);

	for (pacer->timed = max_u64(pacer->timed, pacer->taken); pacer->timed < pacer->made;
	     pacer->timed++) {
		struct paced_datagram *datagram = &pacer->slots[pacer->timed % PACER_SLOTS];

		datagram->time = pacer->pcr_time +
				 share_of(step, datagram->position - pacer->pcr_position, bytes);
	}
	pacer->pcr_time += step;
	pacer->pcr_position = pacer->position;
}

static nanos own_step(struct pacer *pacer, uint64_t pcr, bool is_discontinuous)
{
	nanos step = step_between(pacer->followed.pcr, pcr);
	nanos longest = clamp_u64(2 * pacer->pcr_interval, LONGEST_USUAL_STEP, LONGEST_STEP);

	pacer->pcr_interval = step <= LONGEST_STEP ? step : 0;
	if (is_discontinuous || step == 0 || step > longest)
		return estimated_step(pacer, pacer->position);
	pacer->measured_bytes += pacer->position - pacer->pcr_position;
	pacer->measured_time += step;
	return step;
}

/* How long another program shows that the followed one has been silent, if that is too long. */
static nanos rival_step(struct pacer *pacer, const struct pcr_track *seen)
{
	bool is_rival = pacer->rival.is_known && pacer->rival.pid == seen->pid;
	nanos step = is_rival ? step_between(pacer->rival.pcr, seen->pcr) : 0;

	if (!pacer->rival.is_known || step > LONGEST_STEP ||
	    (!is_rival && ++pacer->other_pcrs > MAX_OTHER_PCRS)) {
		pacer->rival = *seen;
		pacer->other_pcrs = 0;
		return 0;
	}
	return step > LONGEST_USUAL_STEP ? step : 0;
}

/* Each program has a clock of its own, and any one of them times the whole stream. */
static void take_pcr(struct pacer *pacer, const uint8_t *packet)
{
	const struct pcr_track seen = {
		true, ts_get_pid(packet),
		(tsaf_get_pcr(packet) * PCR_STEPS + tsaf_get_pcrext(packet)) % PCR_RANGE
	};
	nanos step = 0;

	if (pacer->followed.is_known && seen.pid == pacer->followed.pid) {
		step = own_step(pacer, seen.pcr, tsaf_has_discontinuity(packet));
	} else if (pacer->followed.is_known) {
		step = rival_step(pacer, &seen);
		if (step == 0)
			return;
	}
	time_datagrams(pacer, step);
	pacer->followed = seen;
	pacer->rival.is_known = false;
}

/* ---- Cutting ---- */

/* The length of the next packet, or of what is no packet. 0 if that takes more input to tell. */
static size_t next_piece(const struct pacer *pacer, const uint8_t *bytes, size_t length,
			 bool is_last, bool *is_packet)
{
	const uint8_t *sync;

	*is_packet = length >= TS_SIZE && ts_validate(bytes) &&
		     (pacer->is_in_sync || (length > TS_SIZE && ts_validate(bytes + TS_SIZE)));
	if (*is_packet)
		return TS_SIZE;
	if (length <= TS_SIZE && !is_last)
		return 0;
	length = min_u64(length, TS_SIZE);
	sync = memchr(bytes + 1, SYNC_BYTE, length - 1);
	return sync ? (size_t)(sync - bytes) : length;
}

/* What is no packet gets datagrams of its own, so that the packets after it are aligned again. */
static struct paced_datagram *slot_for(struct pacer *pacer, size_t length, bool is_packet)
{
	struct paced_datagram *slot = &pacer->slots[(pacer->made + PACER_SLOTS - 1) % PACER_SLOTS];

	if (pacer->made > pacer->taken && is_packet == pacer->is_in_sync &&
	    slot->length + length <= sizeof(slot->bytes))
		return slot;
	if (pacer->made - pacer->taken == PACER_SLOTS)
		return NULL;
	slot = &pacer->slots[pacer->made++ % PACER_SLOTS];
	slot->position = pacer->position;
	slot->length = 0;
	return slot;
}

size_t pacer_add(struct pacer *pacer, const uint8_t *bytes, size_t length, bool is_last)
{
	size_t used = 0;

	while (used < length) {
		bool is_packet;
		size_t piece = next_piece(pacer, bytes + used, length - used, is_last, &is_packet);
		struct paced_datagram *slot = piece ? slot_for(pacer, piece, is_packet) : NULL;

		if (!slot)
			return used;
		memcpy(slot->bytes + slot->length, bytes + used, piece);
		slot->length += (uint16_t)piece;
		if (is_packet && has_pcr(bytes + used))
			take_pcr(pacer, bytes + used);
		pacer->is_in_sync = is_packet;
		pacer->position += piece;
		used += piece;
	}
	pacer->has_ended = is_last;
	return used;
}

/* ---- Letting go ---- */

bool pacer_is_sated(const struct pacer *pacer)
{
	return pacer->has_ended || pacer->made - pacer->taken > PACER_SLOTS - PACER_SLOTS / 8;
}

/* With no PCR after it, a live datagram goes at once, and a recorded one at the mean rate. */
static nanos first_time(const struct pacer *pacer)
{
	const struct paced_datagram *first = &pacer->slots[pacer->taken % PACER_SLOTS];

	if (pacer->taken < pacer->timed)
		return first->time;
	return pacer->pcr_time +
	       (pacer_is_sated(pacer) ? estimated_step(pacer, first->position) : 0);
}

const struct paced_datagram *pacer_take(struct pacer *pacer, nanos now)
{
	nanos elapsed = now - pacer->clock_updated;

	if (pacer->taken == pacer->made)
		return NULL;
	if (pacer->clock_updated == 0)
		pacer->clock = first_time(pacer);
	else
		pacer->clock += elapsed + (pacer_is_sated(pacer) ? 0 : elapsed / CATCH_UP_SHARE);
	pacer->clock_updated = now;
	if (pacer->clock < first_time(pacer))
		return NULL;
	if (pacer->taken < pacer->timed)
		pacer->clock = min_u64(pacer->clock, first_time(pacer) + MAX_CREDIT);
	return &pacer->slots[pacer->taken++ % PACER_SLOTS];
}

nanos pacer_deadline(const struct pacer *pacer)
{
	if (pacer->taken == pacer->made)
		return NEVER;
	return pacer->clock_updated + first_time(pacer) - min_u64(pacer->clock, first_time(pacer));
}

size_t pacer_skip(struct pacer *pacer)
{
	size_t count = pacer->made - pacer->taken;

	pacer->taken = pacer->made;
	return count;
}
