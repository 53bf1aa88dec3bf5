/*
 * A ring indexed by sequence number, whose front is the oldest packet still in doubt. An Ack
 * Vector is read only as far back as that front, so the work follows what is new in it.
 */
#include "proto/sent_log.h"

#include "common/macros.h"

#include <stdlib.h>

#define MIN_CAPACITY 16U
#define MAX_CAPACITY (1U << 18)

/* Congestion control limits datagrams, but the peer decides how many acks we send. */
#define MAX_BESIDE_PIPE 32000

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

static void report(struct sent_log *log, struct sent_packet *packet, enum dccp_outcome outcome)
{
	if (!packet->unreported)
		return;
	packet->unreported = false;
	log->unreported--;
	log->report(log->context, packet->tag, outcome);
}

/* Returns whether it was in flight. */
static bool land(struct sent_log *log, struct sent_packet *packet)
{
	bool was_in_flight = packet->in_flight;

	log->in_flight -= was_in_flight;
	packet->in_flight = false;
	return was_in_flight;
}

static void forget_first(struct sent_log *log, enum dccp_outcome outcome)
{
	struct sent_packet *packet = at(log, log->first);

	land(log, packet);
	report(log, packet, outcome);
	log->first = seq_add(log->first, 1);
	log->count--;
}

void sent_log_free(struct sent_log *log)
{
	while (log->count > 0)
		forget_first(log, DCCP_OUTCOME_UNKNOWN);
	free(log->ring);
	log->ring = NULL;
	log->capacity = 0;
}

static bool grow(struct sent_log *log)
{
	uint32_t capacity = log->capacity ? 2 * log->capacity : MIN_CAPACITY;
	struct sent_packet *ring =
		capacity <= MAX_CAPACITY ? calloc(capacity, sizeof(*ring)) : NULL;

	if (!ring)
		return false;
	for (uint32_t i = 0; i < log->count; i++)
		ring[(log->first + i) & (capacity - 1)] = *at(log, log->first + i);
	free(log->ring);
	log->ring = ring;
	log->capacity = capacity;
	return true;
}

void sent_log_add(struct sent_log *log, seqno seq, const struct sent_packet *packet, uint64_t keep)
{
	while (log->count - log->in_flight > MAX_BESIDE_PIPE ||
	       (log->count > keep && !packet_is_datagram(at(log, log->first)->type)))
		forget_first(log, DCCP_OUTCOME_UNKNOWN);
	if (log->count == log->capacity && !grow(log)) {
		if (log->count == 0)
			return;
		forget_first(log, DCCP_OUTCOME_UNKNOWN);
	}
	if (log->count++ == 0)
		log->first = seq;
	*at(log, seq) = *packet;
	log->in_flight += packet->in_flight;
	log->unreported += packet->unreported;
}

void sent_log_empty_pipe(struct sent_log *log)
{
	for (uint32_t i = 0; log->in_flight > 0; i++)
		land(log, at(log, log->first + i));
}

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

	if (packet->received)
		return;
	packet->received = true;
	rank_received(log, seq);
	if (packet->has_report && (!news->report_arrived || seq_after(seq, news->report_carrier))) {
		news->report_arrived = true;
		news->report_carrier = seq;
		news->report_covered = packet->covered;
	}
	if (!packet_is_datagram(packet->type))
		return;

	was_in_flight = land(log, packet);
	news->largest_arrived = (uint16_t)max_u64(news->largest_arrived, packet->size);
	news->acked += was_in_flight && state == ACK_RECEIVED &&
		       (code == DROP_NONE || code == DROP_PROTOCOL);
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

static void read_vector(struct sent_log *log, const struct ack_report *ack, struct ack_news *news)
{
	struct drop_cursor drops = { .report = ack };
	seqno seq = ack->ack;

	for (size_t i = 0; i < ack->vector_length && holds(log, seq); i++) {
		enum ack_state state = vector_state(ack->vector[i]);
		seqno next_run = seq_sub(seq, vector_run(ack->vector[i]));

		if (state == ACK_RECEIVED || state == ACK_MARKED)
			for (; seq != next_run && holds(log, seq); seq = seq_sub(seq, 1))
				note_arrival(log, seq, state, drop_code_of(&drops, seq), news);
		seq = next_run;
	}
}

/* RFC 4341 5. A packet that no vector has reached counts as missing (RFC 4340 11.4). */
static void settle(struct sent_log *log, seqno ack, struct ack_news *news)
{
	while (log->count > 0 && !seq_after(log->first, ack)) {
		const struct sent_packet *packet = at(log, log->first);

		if (!packet->received && packet_is_datagram(packet->type)) {
			if (log->received_count < NUMDUPACK ||
			    !seq_before(log->first, log->newest_received[NUMDUPACK - 1]))
				return;
			news->lost++;
			if (packet->in_flight)
				ack_news_congested(news, log->first);
		}
		forget_first(log, DCCP_OUTCOME_LOST);
	}
}

/* At the tail of a burst NUMDUPACK packets never come, so reports go by time as well. */
static void report_overtaken(struct sent_log *log, const struct ack_report *ack)
{
	nanos overtaker_time;

	if (log->unreported == 0 || !holds(log, ack->ack))
		return;
	overtaker_time = at(log, ack->ack)->time;
	for (seqno seq = log->first; seq != ack->ack; seq = seq_add(seq, 1)) {
		struct sent_packet *packet = at(log, seq);

		if (packet->unreported && packet->time + ack->reorder_time > overtaker_time)
			return;
		report(log, packet, DCCP_OUTCOME_LOST);
	}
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
	while (holds(log, ack->ack))
		forget_first(log, DCCP_OUTCOME_UNKNOWN);
}

void sent_log_acknowledge(struct sent_log *log, const struct ack_report *report,
			  struct ack_news *news)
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

	if (report->vector_length > 0) {
		read_vector(log, report, news);
		settle(log, report->ack, news);
		report_overtaken(log, report);
	} else if (!report->expects_vector) {
		read_without_vector(log, report, news);
	} else if (holds(log, report->ack) && !packet_is_datagram(at(log, report->ack)->type)) {
		/* A datagram waits for a vector, which alone can say whether it was marked. */
		note_arrival(log, report->ack, ACK_RECEIVED, DROP_NONE, news);
	}
}
