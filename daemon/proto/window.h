/* Sequence number variables and validity windows (RFC 4340 7.1, 7.5). */
#ifndef PROTO_WINDOW_H
#define PROTO_WINDOW_H

#include "proto/packet.h"

struct window {
	seqno gss;
	seqno gsr;
	seqno gar;
	seqno osr;
	/* Distances from ISS and ISR, which unlike those numbers stay meaningful after a wrap. */
	uint64_t sent_span;
	uint64_t received_span;
};

/* The two Sequence Window features. */
struct window_widths {
	uint64_t local;
	uint64_t remote;
};

void window_init(struct window *window, seqno iss);
void window_set_isr(struct window *window, seqno isr);

/* Uses up the next sequence number. */
seqno window_next(struct window *window);

/* Whether it lies in [AWL, AWH]. */
bool window_has_ack(const struct window *window, struct window_widths widths, seqno ack);

/* 7.5.3. An `active` connection, which heard its peer lately, is stricter with Syncs. */
bool window_admits(const struct window *window, struct window_widths widths,
		   const struct packet *packet, bool active);

/* Moves GSR and GAR for a packet that was admitted. */
void window_advance(struct window *window, const struct packet *packet);

#endif
