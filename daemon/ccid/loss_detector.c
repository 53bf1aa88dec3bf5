/*
 * Packets are filed into the current interval strictly in sequence. Those beyond a hole wait until
 * it is filled or proves a loss: by NUMDUPACK later packets and, once the path has been seen to
 * reorder, by the reordering window as well.
 */
#include "ccid/loss_detector.h"

#include "common/macros.h"

#include <string.h>

static struct loss_interval *current(struct loss_detector *detector)
{
	return detector->history.intervals;
}

/* Whether `at` lies no more than this many round trips after the current interval's first loss. */
static bool is_within(const struct loss_detector *detector, struct moment at, uint64_t rtts)
{
	if (detector->history.count < 2)
		return false;
	if (detector->rtt)
		return at.time <= detector->event.time + rtts * detector->rtt;
	return at.quarters <= detector->event.quarters + rtts * 4;
}

static void note_duration(struct loss_detector *detector, struct moment at)
{
	current(detector)->is_short = detector->counts_drops && is_within(detector, at, 2);
}

static void file_losses(struct loss_detector *detector, uint64_t count, struct moment at)
{
	struct loss_interval *interval = current(detector);

	note_duration(detector, at);
	if (!is_within(detector, at, 1)) {
		loss_history_push(&detector->history,
				  &(struct loss_interval){ .start = detector->next });
		detector->earlier_event = detector->event;
		detector->event = at;
	}
	interval->loss_length += interval->lossless_length + count;
	interval->lossless_length = 0;
	interval->lossy_nonce ^= interval->nonce;
	interval->nonce = false;
	interval->data_length += count;
	interval->drops += count;
	detector->next = seq_add(detector->next, count);
}

/* When the packet at `offset` in a hole would have come (RFC 5348 5.2, RFC 4342 10.2). */
static struct moment interpolate(struct moment before, struct moment after, uint64_t offset,
				 uint64_t hole)
{
	double span = (double)(after.time - before.time);

	before.time += (nanos)(span * (double)(offset + 1) / (double)(hole + 1));
	return before;
}

/*
 * The first `lost` of a hole's packets were datagrams. However long it is, it begins one loss
 * event at most, since the nofeedback timer has answered an outage already (RFC 4342 10.2).
 */
static void file_hole(struct loss_detector *detector, uint64_t hole, uint64_t lost,
		      struct moment after)
{
	struct moment before = detector->latest;
	uint64_t in_event = 0, beyond = lost;

	while (in_event < beyond) {
		uint64_t middle = in_event + (beyond - in_event) / 2;

		if (is_within(detector, interpolate(before, after, middle, hole), 1))
			in_event = middle + 1;
		else
			beyond = middle;
	}
	if (in_event > 0)
		file_losses(detector, in_event, interpolate(before, after, 0, hole));
	if (in_event < lost)
		file_losses(detector, lost - in_event, interpolate(before, after, in_event, hole));
	current(detector)->lossless_length += hole - lost;
	detector->next = seq_add(detector->next, hole - lost);
}

/* RFC 4340 7.7.1: how many of the packets missing before this one may have been datagrams. */
static uint64_t missing_data(const struct loss_detector *detector, const struct packet_run *run)
{
	uint64_t hole = seq_distance(detector->next, run->seq);

	return hole - min_u64(run->ndp_count, hole);
}

static struct moment not_before(struct moment at, struct moment earlier)
{
	at.time = max_u64(at.time, earlier.time);
	return at;
}

/* Files the hole before a run, and the run itself, or a marked datagram in its place. */
static void file_run(struct loss_detector *detector, const struct packet_run *run, bool marked)
{
	struct loss_interval *interval = current(detector);
	struct moment first = not_before(run->first, detector->latest);

	file_hole(detector, seq_distance(detector->next, run->seq), missing_data(detector, run),
		  first);
	if (marked) {
		file_losses(detector, 1, first);
	} else {
		interval->lossless_length += run->length;
		interval->data_length += run->datagrams;
		interval->nonce ^= run->nonce;
		detector->next = seq_add(detector->next, run->length);
	}
	detector->latest = not_before(run->last, first);
	note_duration(detector, detector->latest);
}

/* ---- The packets that wait ---- */

static seqno run_end(const struct packet_run *run)
{
	return seq_add(run->seq, run->length);
}

static void remove_run(struct loss_detector *detector, size_t place)
{
	struct packet_run *run = &detector->waiting[place];

	memmove(run, run + 1, (--detector->waiting_count - place) * sizeof(*run));
}

static void file_next(struct loss_detector *detector)
{
	file_run(detector, detector->waiting, false);
	remove_run(detector, 0);
}

static void join_if_adjacent(struct loss_detector *detector, size_t place)
{
	struct packet_run *run = &detector->waiting[place], *next = run + 1;

	if (place + 1 == detector->waiting_count || run_end(run) != next->seq)
		return;
	run->length += next->length;
	run->datagrams += next->datagrams;
	run->nonce ^= next->nonce;
	run->last = next->last;
	remove_run(detector, place + 1);
}

static void add_run(struct loss_detector *detector, const struct packet_run *run)
{
	size_t place = detector->waiting_count++;

	for (; place > 0 && seq_after(detector->waiting[place - 1].seq, run->seq); place--)
		detector->waiting[place] = detector->waiting[place - 1];
	detector->waiting[place] = *run;
	join_if_adjacent(detector, place);
	if (place > 0)
		join_if_adjacent(detector, place - 1);
}

static bool first_hole_is_loss(const struct loss_detector *detector, nanos now)
{
	uint64_t later_packets = 0;

	if (detector->waiting_count == MAX_WAITING_RUNS)
		return true;
	for (size_t i = 0; i < detector->waiting_count && later_packets < NUMDUPACK; i++)
		later_packets += detector->waiting[i].length;
	return later_packets >= NUMDUPACK &&
	       (!reordering_seen(&detector->reordering) ||
		now >= detector->waiting[0].first.time +
				reordering_window(&detector->reordering, detector->path_rtt));
}

static void file_what_is_certain(struct loss_detector *detector, nanos now)
{
	while (detector->waiting_count > 0) {
		if (missing_data(detector, detector->waiting) > 0) {
			if (!first_hole_is_loss(detector, now))
				return;
			reordering_note_loss(&detector->reordering, detector->path_rtt, now);
		}
		file_next(detector);
	}
}

/* How many of the latest sequence numbers are in no interval. */
static uint64_t unfiled(const struct loss_detector *detector)
{
	size_t count = detector->waiting_count;

	return count ? seq_distance(detector->next, run_end(&detector->waiting[count - 1])) : 0;
}

/* RFC 5348 5.1: a datagram that was given up comes after all, and may undo the latest event. */
static void fill_hole(struct loss_detector *detector, const struct sighting *packet)
{
	struct loss_interval *interval = current(detector);
	struct loss_interval undone;

	if (!packet->is_data || packet->marked ||
	    seq_distance(interval->start, packet->seq) >= interval->loss_length)
		return;
	interval->lossy_nonce ^= packet->nonce;
	if (interval->drops > 1 || detector->history.count < 2) {
		interval->drops -= interval->drops > 1;
		return;
	}
	undone = *interval;
	loss_history_pop(&detector->history);
	interval->lossless_length += undone.loss_length + undone.lossless_length;
	interval->data_length += undone.data_length;
	interval->nonce ^= undone.lossy_nonce ^ undone.nonce;
	detector->event = detector->earlier_event;
}

void loss_detector_add(struct loss_detector *detector, const struct sighting *packet)
{
	const struct packet_run run = {
		.seq = packet->seq,
		.ndp_count = (uint32_t)min_u64(packet->ndp_count, UINT32_MAX),
		.length = 1,
		.datagrams = packet->is_data,
		.nonce = packet->is_data && packet->nonce,
		.first = packet->at,
		.last = packet->at,
	};
	bool given_up;

	if (detector->history.count == 0) {
		loss_history_push(&detector->history,
				  &(struct loss_interval){ .start = packet->seq });
		detector->next = packet->seq;
	}
	detector->has_nonces |= run.nonce;
	given_up = seq_before(packet->seq, detector->next);
	if (packet->is_data && seq_before(packet->seq, seq_add(detector->next, unfiled(detector))))
		reordering_note_late(&detector->reordering, given_up, detector->path_rtt,
				     packet->at.time);

	if (given_up) {
		fill_hole(detector, packet);
	} else if (packet->is_data && packet->marked) {
		/* RFC 5348 5.1: a mark counts at once, and takes the holes before it along. */
		while (detector->waiting_count > 0 &&
		       seq_before(detector->waiting[0].seq, packet->seq))
			file_next(detector);
		file_run(detector, &run, true);
	} else {
		add_run(detector, &run);
	}
	file_what_is_certain(detector, packet->at.time);
}

uint8_t loss_detector_skip_length(struct loss_detector *detector)
{
	/* The nonce sum over a hole is unknown, and the sender would take a wrong one as a mark. */
	bool may_wait = reordering_seen(&detector->reordering) && !detector->has_nonces;

	while (!may_wait && unfiled(detector) > NUMDUPACK) {
		file_next(detector);
		file_what_is_certain(detector, detector->latest.time);
	}
	return (uint8_t)min_u64(unfiled(detector), NUMDUPACK);
}

struct loss_history loss_detector_history(const struct loss_detector *detector)
{
	struct loss_history shown = detector->history;

	shown.intervals[0].lossless_length += max_u64(unfiled(detector), NUMDUPACK) - NUMDUPACK;
	return shown;
}
