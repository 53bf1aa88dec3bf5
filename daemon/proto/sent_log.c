/*
 * A ring indexed by sequence number. An Ack Vector is read only as far back as the ring's front,
 * and leaps over packets that are known to have arrived, so the work follows what is new in it.
 */
#include "proto/sent_log.h"

#include "common/macros.h"

#include <stdlib.h>

#define MIN_CAPACITY 16U
#define MAX_CAPACITY (1U << 18)

/* A larger ring is charged to its user, and shrinks when it has been mostly empty for a while. */
#define FREE_CAPACITY 256U
#define REVIEW_INTERVAL (2 * SECOND)

/* Congestion control limits datagrams, but the peer decides how many acks we send. */
#define MAX_BESIDE_PIPE 32000

/* How long a peer that has agreed to Ack Vectors may acknowledge without them. */
#define VECTOR_TIMEOUT_RTTS 8
#define MIN_VECTOR_TIMEOUT SECOND

/* ---- The ring ---- */

static struct sent_packet *at(const struct sent_log *log, seqno seq)
{
	return &log->ring[seq & (log->capacity - 1)];
}

static bool holds(const struct sent_log *log, seqno seq)
{
	return seq_distance(log->first, seq) < log->count;
}

const struct sent_packet *sent_log_find(const struct sent_log *log, seqno seq)
{
	return holds(log, seq) ? at(log, seq) : NULL;
}

static bool is_missing(const struct sent_packet *packet)
{
	return packet_is_datagram(packet->type) && packet->arrived_run == 0;
}

static void report(struct sent_log *log, struct sent_packet *packet, enum dccp_outcome outcome)
{
	if (!packet->unreported)
		return;
	packet->unreported = false;
	packet->was_reported = true;
	log->unreported--;
	log->report(log->context, packet, outcome);
}

/* Returns whether it was in flight. */
static bool land(struct sent_log *log, struct sent_packet *packet)
{
	bool was_in_flight = packet->in_flight;

	log->in_flight -= was_in_flight;
	log->bytes_in_flight -= was_in_flight ? packet->size : 0;
	packet->in_flight = false;
	return was_in_flight;
}

static void forget_first(struct sent_log *log)
{
	struct sent_packet *packet = at(log, log->first);
	seqno next = seq_add(log->first, 1);

	land(log, packet);
	report(log, packet, DCCP_OUTCOME_UNKNOWN);
	log->presumed_lost -= packet->lost;
	log->written_off += is_missing(packet);
	if (log->first_open == log->first)
		log->first_open = next;
	log->first = next;
	log->count--;
}

static uint64_t price(uint32_t capacity)
{
	return capacity > FREE_CAPACITY ? capacity * sizeof(struct sent_packet) : 0;
}

static void replace_ring(struct sent_log *log, struct sent_packet *ring, uint32_t capacity)
{
	/* To its account, the ring is one more queue. */
	if (price(log->capacity) > 0)
		account_refund(log->account, 0, price(log->capacity));
	if (price(capacity) > 0)
		account_charge(log->account, 0, price(capacity));
	free(log->ring);
	log->ring = ring;
	log->capacity = capacity;
}

void sent_log_free(struct sent_log *log)
{
	while (log->count > 0)
		forget_first(log);
	replace_ring(log, NULL, 0);
}

static bool resize(struct sent_log *log, uint32_t capacity)
{
	struct sent_packet *ring = calloc(capacity, sizeof(*ring));

	if (!ring)
		return false;
	for (uint32_t i = 0; i < log->count; i++)
		ring[(log->first + i) & (capacity - 1)] = *at(log, log->first + i);
	replace_ring(log, ring, capacity);
	return true;
}

static bool may_grow(const struct sent_log *log)
{
	return log->capacity < MAX_CAPACITY &&
	       !account_squeezes(log->account, price(log->capacity));
}

static void review_size(struct sent_log *log, nanos now)
{
	uint32_t capacity = log->capacity;

	while (capacity > FREE_CAPACITY && log->peak_count <= capacity / 4)
		capacity /= 2;
	if (capacity < log->capacity)
		(void)resize(log, capacity); /* or else it stays as it is */
	log->peak_count = log->count;
	log->next_review = now + REVIEW_INTERVAL;
}

bool sent_log_has_room(const struct sent_log *log)
{
	return log->count < log->capacity || may_grow(log) || !at(log, log->first)->in_flight;
}

void sent_log_add(struct sent_log *log, seqno seq, const struct sent_packet *packet, uint64_t keep)
{
	if (log->capacity == 0) {
		log->first = log->first_open = seq;
		log->described = seq_sub(seq, 1);
	}
	while (log->count - log->in_flight > MAX_BESIDE_PIPE ||
	       (log->count > keep && !packet_is_datagram(at(log, log->first)->type)))
		forget_first(log);
	if (log->count == log->capacity &&
	    !(may_grow(log) && resize(log, log->capacity ? 2 * log->capacity : MIN_CAPACITY))) {
		if (log->count == 0)
			return;
		forget_first(log);
	}
	/* Without Ack Vectors it would fall behind until it seemed to lie ahead. */
	log->described = seq_max(log->described, seq_sub(log->first, 1));
	log->count++;
	log->peak_count = (uint32_t)max_u64(log->peak_count, log->count);
	*at(log, seq) = *packet;
	log->in_flight += packet->in_flight;
	log->bytes_in_flight += packet->in_flight ? packet->size : 0;
	log->unreported += packet->unreported;
}

void sent_log_start_reporting(struct sent_log *log)
{
	for (seqno seq = log->first_open; holds(log, seq); seq = seq_add(seq, 1)) {
		struct sent_packet *packet = at(log, seq);

		if (is_missing(packet) && !packet->unreported && !packet->was_reported) {
			packet->unreported = true;
			log->unreported++;
		}
	}
}

void sent_log_write_off(struct sent_log *log, nanos time)
{
	for (seqno seq = log->first_open; log->unreported > 0 && holds(log, seq);
	     seq = seq_add(seq, 1))
		if (at(log, seq)->time < time)
			report(log, at(log, seq), DCCP_OUTCOME_LOST);
}

void sent_log_limit_patience(struct sent_log *log, nanos patience)
{
	if (log->count > 0 && patience / MILLISECOND <= UINT16_MAX)
		at(log, seq_add(log->first, log->count - 1))->patience_ms =
			(uint16_t)(patience / MILLISECOND);
}

nanos sent_log_rescue(struct sent_log *log, seqno *next, bool may_report, nanos now)
{
	if (seq_distance(log->first, *next) > log->count)
		*next = log->first;
	for (; holds(log, *next); *next = seq_add(*next, 1)) {
		struct sent_packet *packet = at(log, *next);
		nanos due = packet->time + (nanos)packet->patience_ms * MILLISECOND;

		if (!packet->unreported || packet->patience_ms == 0)
			continue;
		if (now < due)
			return due;
		if (may_report)
			report(log, packet, DCCP_OUTCOME_LOST);
	}
	return NEVER;
}

void sent_log_empty_pipe(struct sent_log *log)
{
	for (seqno seq = log->first_open; log->in_flight > 0; seq = seq_add(seq, 1))
		land(log, at(log, seq));
}

void sent_log_refill_pipe(struct sent_log *log)
{
	for (seqno seq = log->first_open; holds(log, seq); seq = seq_add(seq, 1)) {
		struct sent_packet *packet = at(log, seq);

		if (is_missing(packet) && !packet->in_flight) {
			packet->in_flight = true;
			log->in_flight++;
			log->bytes_in_flight += packet->size;
		}
	}
}

/* ---- Losses ---- */

static bool has_dupacks(const struct sent_log *log, seqno seq)
{
	return log->received_count == NUMDUPACK &&
	       seq_before(seq, log->newest_received[NUMDUPACK - 1]);
}

/* RFC 8985 6.2, step 5, for the oldest open datagram. It may lie in the past. */
static nanos loss_time(const struct sent_log *log)
{
	seqno seq = log->first_open;
	nanos lead, window;

	if (!holds(log, seq) || !seq_before(seq, log->described))
		return NEVER;
	if (!reordering_seen(&log->reordering) && has_dupacks(log, seq))
		return log->described_at;
	/* It must not be pushed out of the ring with no verdict. */
	if (seq_distance(seq, log->described) > MAX_BESIDE_PIPE / 2)
		return log->described_at;
	if (log->awaits_dupacks && !has_dupacks(log, seq) && log->unreported == 0)
		return NEVER;
	lead = log->described_sent_at - at(log, seq)->time;
	window = reordering_window(&log->reordering, log->rtt);
	return log->described_at + window - min_u64(lead, window);
}

/* A datagram that the peer left out slows us as a loss does (RFC 4340 11.4), but may have come. */
static void give_up(struct sent_log *log, seqno seq, struct ack_news *news, nanos now)
{
	struct sent_packet *packet = at(log, seq);

	packet->lost = true;
	log->presumed_lost++;
	news->lost += !packet->skipped;
	news->skipped += packet->skipped;
	if (land(log, packet))
		ack_news_congested(news, seq);
	report(log, packet, packet->skipped ? DCCP_OUTCOME_UNKNOWN : DCCP_OUTCOME_LOST);
	reordering_note_loss(&log->reordering, log->rtt, now);
}

/* A lost datagram is remembered for as long as a wider reordering window could have saved it. */
static bool may_turn_up(const struct sent_log *log, const struct sent_packet *packet)
{
	return packet->lost && log->described_sent_at - packet->time <= reordering_limit(log->rtt);
}

static void settle(struct sent_log *log, struct ack_news *news, nanos now)
{
	while (holds(log, log->first_open) && !seq_after(log->first_open, log->described)) {
		if (is_missing(at(log, log->first_open))) {
			if (now < loss_time(log))
				break;
			give_up(log, log->first_open, news, now);
		}
		log->first_open = seq_add(log->first_open, 1);
	}
	while (log->first != log->first_open && !may_turn_up(log, at(log, log->first)))
		forget_first(log);
}

nanos sent_log_deadline(const struct sent_log *log)
{
	return min_u64(loss_time(log), log->capacity > FREE_CAPACITY ? log->next_review : NEVER);
}

void sent_log_expire(struct sent_log *log, struct ack_news *news, nanos now)
{
	settle(log, news, now);
	if (now >= log->next_review)
		review_size(log, now);
}

/* ---- Acknowledgements ---- */

/* Walks Data Dropped blocks for packets that are asked about from the newest to the oldest. */
struct drop_cursor {
	const struct ack_report *report;
	size_t index;
	uint64_t passed;
};

static enum drop_code drop_code_of(struct drop_cursor *cursor, seqno seq)
{
	uint64_t age = seq_distance(seq, cursor->report->ack);

	for (; cursor->index < cursor->report->drops_length; cursor->index++) {
		uint8_t byte = cursor->report->drops[cursor->index];

		if (age < cursor->passed + drop_byte_run(byte))
			return drop_byte_code(byte);
		cursor->passed += drop_byte_run(byte);
	}
	return DROP_NONE;
}

static void rank_received(struct sent_log *log, seqno seq)
{
	size_t place = log->received_count;

	for (; place > 0 && seq_after(seq, log->newest_received[place - 1]); place--)
		if (place < NUMDUPACK)
			log->newest_received[place] = log->newest_received[place - 1];
	if (place < NUMDUPACK)
		log->newest_received[place] = seq;
	log->received_count += log->received_count < NUMDUPACK;
}

/* RFC 4340 11.7.2 */
static void note_rejection(struct ack_news *news, seqno seq, enum drop_code code)
{
	news->rejected++;
	news->drop_codes |= (uint8_t)(1U << code);
	news->buffer_drops += code == DROP_RECEIVE_BUFFER;
	if (code >= DROP_CORRUPT) {
		news->treat_as_marked = true;
		ack_news_congested(news, seq);
	}
}

static void note_arrival(struct sent_log *log, seqno seq, enum ack_state state, enum drop_code code,
			 struct ack_news *news)
{
	struct sent_packet *packet = at(log, seq);
	bool was_in_flight;

	if (packet->arrived_run > 0)
		return;
	packet->arrived_run = 1;
	rank_received(log, seq);
	if (packet->has_report && (!news->report_arrived || seq_after(seq, news->report_carrier))) {
		news->report_arrived = true;
		news->report_carrier = seq;
		news->report_covered = packet->covered;
	}
	if (!packet_is_datagram(packet->type))
		return;

	was_in_flight = land(log, packet);
	log->presumed_lost -= packet->lost;
	packet->lost = false;
	news->arrived++;
	news->largest_arrived = (uint16_t)max_u64(news->largest_arrived, packet->size);
	if (was_in_flight && state == ACK_RECEIVED &&
	    (code == DROP_NONE || code == DROP_PROTOCOL)) {
		news->acked++;
		news->acked_bytes += packet->size;
	}
	if (state == ACK_MARKED) {
		news->marked++;
		ack_news_congested(news, seq);
	}
	if (code != DROP_NONE)
		note_rejection(news, seq, code);
	report(log, packet,
	       code == DROP_NONE || code == DROP_DELIVERED_CORRUPT ? DCCP_OUTCOME_ARRIVED
								   : DCCP_OUTCOME_REJECTED);
}

/* `length` packets from `seq` back have arrived. */
static void read_run(struct sent_log *log, seqno seq, uint64_t length, enum ack_state state,
		     struct drop_cursor *drops, struct ack_news *news, nanos now)
{
	while (length > 0 && holds(log, seq)) {
		struct sent_packet *packet = at(log, seq);
		uint64_t step = clamp_u64(packet->arrived_run, 1, length);

		if (packet->arrived_run == 0) {
			if (seq_before(seq, log->described) && !packet->skipped)
				reordering_note_late(&log->reordering, packet->lost, log->rtt, now);
			if (packet_is_datagram(packet->type))
				delivery_rate_arrived(&log->delivery, packet->size,
						      packet->payload_length, packet->time,
						      now - drops->report->unread);
			note_arrival(log, seq, state, drop_code_of(drops, seq), news);
		}
		packet->arrived_run = (uint8_t)max_u64(packet->arrived_run, length);
		seq = seq_sub(seq, step);
		length -= step;
	}
}

static void read_vector(struct sent_log *log, const struct ack_report *ack, struct ack_news *news,
			nanos now)
{
	struct drop_cursor drops = { .report = ack };
	seqno seq = ack->ack;

	for (size_t i = 0; i < ack->vector_length && holds(log, seq); i++) {
		enum ack_state state = vector_state(ack->vector[i]);
		uint64_t length = vector_run(ack->vector[i]);

		if (state == ACK_RECEIVED || state == ACK_MARKED)
			read_run(log, seq, length, state, &drops, news, now);
		seq = seq_sub(seq, length);
	}
	if (!holds(log, ack->ack) || !seq_after(ack->ack, log->described))
		return;
	for (; holds(log, seq) && seq_after(seq, log->described); seq = seq_sub(seq, 1))
		at(log, seq)->skipped = true;
	log->described = ack->ack;
	log->described_sent_at = at(log, ack->ack)->time;
	log->described_at = now;
	log->vector_owed_since = 0;
	if (delivery_rate_sample(&log->delivery, log->described))
		news->sample = &log->delivery.latest;
}

static void forget_through(struct sent_log *log, seqno seq)
{
	while (holds(log, seq))
		forget_first(log);
}

/* With no Ack Vectors, only the packet named and those in Data Dropped are known to have come. */
static void read_without_vector(struct sent_log *log, const struct ack_report *ack,
				struct ack_news *news)
{
	struct drop_cursor drops = { .report = ack };

	for (seqno seq = ack->ack; holds(log, seq); seq = seq_sub(seq, 1)) {
		enum drop_code code = drop_code_of(&drops, seq);

		if (seq == ack->ack || code != DROP_NONE)
			note_arrival(log, seq, ACK_RECEIVED, code, news);
	}
	forget_through(log, ack->ack);
}

/* A datagram waits for a vector, which alone can say whether it was marked, but not for ever. */
static void await_vector(struct sent_log *log, seqno ack, struct ack_news *news, nanos now)
{
	nanos timeout = max_u64(VECTOR_TIMEOUT_RTTS * rtt_get(log->rtt), MIN_VECTOR_TIMEOUT);

	if (!holds(log, ack) || !seq_after(ack, log->described))
		return;
	if (!packet_is_datagram(at(log, ack)->type))
		note_arrival(log, ack, ACK_RECEIVED, DROP_NONE, news);
	if (!log->vector_owed_since)
		log->vector_owed_since = now;
	if (now - log->vector_owed_since >= timeout)
		forget_through(log, ack);
}

void sent_log_acknowledge(struct sent_log *log, const struct ack_report *report,
			  struct ack_news *news, nanos now)
{
	if (holds(log, report->ack) &&
	    (!log->has_named || seq_after(report->ack, log->named_seq))) {
		log->has_named = true;
		log->named_seq = report->ack;
		log->named = *at(log, report->ack);
		news->newly_named = true;
	}
	if (log->has_named && log->named_seq == report->ack)
		news->named = &log->named;

	if (report->vector_length > 0)
		read_vector(log, report, news, now);
	else if (report->expects_vector)
		await_vector(log, report->ack, news, now);
	else
		read_without_vector(log, report, news);
	settle(log, news, now);
}
