/*
 * Packets are filed into the current interval strictly in sequence. Those beyond a hole wait until
 * it is filled or NUMDUPACK of them prove it a loss, so reordering costs three slots and no search.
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
static uint64_t missing_data(const struct loss_detector *detector, const struct sighting *packet)
{
	uint64_t hole = seq_distance(detector->next, packet->seq);

	return hole - min_u64(packet->ndp_count, hole);
}

/* Files the first packet that waits, and the hole before it. */
static void file_next(struct loss_detector *detector)
{
	struct sighting packet = detector->waiting[0];
	struct loss_interval *interval = current(detector);

	detector->waiting_count--;
	memmove(detector->waiting, detector->waiting + 1, detector->waiting_count * sizeof(packet));
	packet.at.time = max_u64(packet.at.time, detector->latest.time);
	file_hole(detector, seq_distance(detector->next, packet.seq),
		  missing_data(detector, &packet), packet.at);
	if (packet.is_data && packet.marked) {
		file_losses(detector, 1, packet.at);
	} else {
		interval->lossless_length++;
		interval->data_length += packet.is_data;
		interval->nonce ^= packet.is_data && packet.nonce;
		detector->next = seq_add(detector->next, 1);
	}
	detector->latest = packet.at;
	note_duration(detector, packet.at);
}

static void file_what_is_certain(struct loss_detector *detector)
{
	while (detector->waiting_count > 0 && (detector->waiting_count == NUMDUPACK ||
					       missing_data(detector, detector->waiting) == 0))
		file_next(detector);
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
	size_t place = detector->waiting_count;

	if (detector->history.count == 0) {
		loss_history_push(&detector->history,
				  &(struct loss_interval){ .start = packet->seq });
		detector->next = packet->seq;
	}
	if (seq_before(packet->seq, detector->next)) {
		fill_hole(detector, packet);
		return;
	}
	for (; place > 0 && seq_after(detector->waiting[place - 1].seq, packet->seq); place--)
		detector->waiting[place] = detector->waiting[place - 1];
	detector->waiting[place] = *packet;
	detector->waiting_count++;

	/* RFC 5348 5.1: a mark counts at once, and takes the holes before it along. */
	while (packet->is_data && packet->marked && !seq_after(detector->next, packet->seq))
		file_next(detector);
	file_what_is_certain(detector);
}

uint8_t loss_detector_skip_length(struct loss_detector *detector)
{
	while (detector->waiting_count > 0) {
		seqno newest = detector->waiting[detector->waiting_count - 1].seq;
		uint64_t unfiled = seq_distance(detector->next, newest) + 1;

		if (unfiled <= NUMDUPACK)
			return (uint8_t)unfiled;
		file_next(detector);
		file_what_is_certain(detector);
	}
	return 0;
}
