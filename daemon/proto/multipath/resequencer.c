#include "proto/multipath/resequencer.h"

#include "common/macros.h"

#include <stdlib.h>
#include <string.h>

#define WINDOW 32768U
#define MAX_HELD 4096U

/* One number from far ahead must not make all the real ones look old for good. */
#define RESTART_AFTER SECOND

void resequencer_init(struct resequencer *resequencer)
{
	TAILQ_INIT(&resequencer->held);
}

static uint64_t price(size_t length)
{
	return sizeof(struct datagram) + length;
}

static void drop_first(struct resequencer *resequencer)
{
	struct datagram *first = TAILQ_FIRST(&resequencer->held);

	TAILQ_REMOVE(&resequencer->held, first, link);
	resequencer->count--;
	resequencer->bytes -= price(first->length);
	account_refund(resequencer->account, resequencer->bytes, price(first->length));
	datagram_free(resequencer->pool, first);
}

void resequencer_free(struct resequencer *resequencer)
{
	while (resequencer->count > 0)
		drop_first(resequencer);
	free(resequencer->seen);
	resequencer->seen = NULL;
}

static void deliver_before(struct resequencer *resequencer, seqno seq)
{
	const struct datagram *first;

	while ((first = TAILQ_FIRST(&resequencer->held)) && seq_before(first->tag, seq)) {
		resequencer->deliver(resequencer->context, first->data, first->length,
				     first->priority);
		drop_first(resequencer);
	}
}

void resequencer_give_up(struct resequencer *resequencer, seqno seq, nanos now)
{
	if (!resequencer->seen || !seq_after(seq, resequencer->next) ||
	    seq_after(seq, seq_add(resequencer->newest, 1)))
		return;
	deliver_before(resequencer, seq);
	resequencer->next = seq;
	resequencer->gave_up_at = now;
}

/* ---- Numbers ---- */

static uint64_t *word_of(const struct resequencer *resequencer, seqno seq)
{
	return &resequencer->seen[seq % WINDOW / 64];
}

static uint64_t bit_of(seqno seq)
{
	return UINT64_C(1) << seq % 64;
}

static void start_at(struct resequencer *resequencer, seqno seq)
{
	deliver_before(resequencer, seq_add(resequencer->newest, 1));
	memset(resequencer->seen, 0, WINDOW / 8);
	resequencer->newest = resequencer->next = seq;
}

static void move_window(struct resequencer *resequencer, seqno seq, nanos now)
{
	if (seq_distance(resequencer->newest, seq) >= WINDOW / 2) {
		start_at(resequencer, seq);
		return;
	}
	resequencer_give_up(resequencer, seq_sub(seq, WINDOW - 1), now);
	while (resequencer->newest != seq) {
		resequencer->newest = seq_add(resequencer->newest, 1);
		*word_of(resequencer, resequencer->newest) &= ~bit_of(resequencer->newest);
	}
}

enum turn resequencer_note(struct resequencer *resequencer, seqno seq, nanos now)
{
	if (!resequencer->seen) {
		resequencer->seen = malloc(WINDOW / 8);
		if (!resequencer->seen)
			return TURN_NOW;
		start_at(resequencer, seq);
	} else if (seq_after(seq, resequencer->newest)) {
		move_window(resequencer, seq, now);
	} else if (seq_distance(seq, resequencer->newest) >= WINDOW) {
		if (now - resequencer->last_news < RESTART_AFTER)
			return TURN_DUPLICATE;
		start_at(resequencer, seq);
	}
	if (*word_of(resequencer, seq) & bit_of(seq))
		return TURN_DUPLICATE;
	*word_of(resequencer, seq) |= bit_of(seq);
	resequencer->last_news = now;
	if (seq == resequencer->next)
		return TURN_NOW;
	return seq_before(seq, resequencer->next) ? TURN_MISSED : TURN_LATER;
}

/* ---- Datagrams ---- */

/* The first that is held behind this number, or NULL. It is sought from the nearer end. */
static struct datagram *successor(const struct resequencer *resequencer, seqno seq)
{
	struct datagram *held, *found = NULL;

	if (seq_distance(resequencer->next, seq) < seq_distance(seq, resequencer->newest)) {
		TAILQ_FOREACH (held, &resequencer->held, link)
			if (seq_after(held->tag, seq))
				break;
		return held;
	}
	for (held = TAILQ_LAST(&resequencer->held, datagram_list);
	     held && seq_after(held->tag, seq); held = TAILQ_PREV(held, datagram_list, link))
		found = held;
	return found;
}

bool resequencer_hold(struct resequencer *resequencer, seqno seq,
		      const struct dccp_message *message, uint64_t most_bytes)
{
	struct datagram *copy, *behind;

	if (resequencer->count == MAX_HELD || resequencer->bytes + message->length > most_bytes ||
	    account_squeezes(resequencer->account, resequencer->bytes))
		return false;
	copy = datagram_new(resequencer->pool, (uint16_t)message->length);
	if (!copy)
		return false;
	copy->deadline = message->deadline;
	copy->priority = message->flags;
	copy->tag = seq;
	memcpy(copy->data, message->data, message->length);
	behind = successor(resequencer, seq);
	if (behind) {
		copy->deadline = min_u64(copy->deadline, behind->deadline);
		TAILQ_INSERT_BEFORE(behind, copy, link);
	} else {
		TAILQ_INSERT_TAIL(&resequencer->held, copy, link);
	}
	account_charge(resequencer->account, resequencer->bytes, price(copy->length));
	resequencer->bytes += price(copy->length);
	resequencer->count++;
	return true;
}

nanos resequencer_run(struct resequencer *resequencer, nanos now)
{
	while (resequencer->seen) {
		const struct datagram *first;

		while (!seq_after(resequencer->next, resequencer->newest) &&
		       *word_of(resequencer, resequencer->next) & bit_of(resequencer->next))
			resequencer->next = seq_add(resequencer->next, 1);
		deliver_before(resequencer, resequencer->next);
		first = TAILQ_FIRST(&resequencer->held);
		if (!first)
			break;
		if (first->deadline > now)
			return first->deadline;
		resequencer_give_up(resequencer, first->tag, now);
	}
	return NEVER;
}
