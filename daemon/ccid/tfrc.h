/*
 * TCP-Friendly Rate Control (RFC 5348), which is both CCID 3 (RFC 4342) and CCID 4 (RFC 5622).
 *
 *   tfrc_sender.c                       tfrc_receiver.c
 *     tfrc_rate       how fast            loss_detector   arrivals into loss intervals
 *     pacer           when                receive_rate    how fast they come
 *     loss_reports    what was lost
 *     rate_usage      what is used
 *
 * Both use loss_history, tfrc_equation, tfrc_options, window_counter and rtt_estimate, and learn
 * from tfrc_profile how the two CCIDs differ. Rates are in bytes per second throughout.
 */
#ifndef CCID_TFRC_H
#define CCID_TFRC_H

#include "ccid/ccid.h"
#include "common/macros.h"

extern const struct ccid_sender tfrc_sender;
extern const struct ccid_receiver tfrc_receiver;

/* t_mbi: nothing backs off further than this (RFC 5348 4.3). */
#define TFRC_MAX_BACKOFF (64 * SECOND)

/*
 * A floor that the RFCs lack. A LAN's round trip is shorter than timers are late and than batches
 * are long, so a rate measured or paced over it is noise. Both ends treat such a path as if its RTT
 * were this, in every formula alike: grouping losses by one RTT and pricing them by another would
 * let the sender overrun the link for good. The floor only ever lowers the equation's rate.
 */
#define TFRC_MIN_ROUND MILLISECOND

static inline nanos tfrc_round(nanos rtt)
{
	return max_u64(rtt, TFRC_MIN_ROUND);
}

/* The RTT filter of RFC 5348 4.3, with q = 0.9. It reaches a steady sample, despite rounding. */
static inline nanos tfrc_smooth(nanos average, nanos sample)
{
	return (9 * average + sample + (sample > average ? 9 : 0)) / 10;
}

/* An empty datagram counts as a byte, or no rate in bytes would limit a stream of them. */
static inline uint64_t tfrc_size(size_t length)
{
	return max_u64(length, 1);
}

#endif
