#include "proto/window.h"

#include "common/macros.h"

void window_init(struct window *window, seqno iss)
{
	*window = (struct window){ .gss = seq_sub(iss, 1), .gar = iss };
}

void window_set_isr(struct window *window, seqno isr)
{
	window->gsr = isr;
	window->received_span = 1;
}

seqno window_next(struct window *window)
{
	window->gss = seq_add(window->gss, 1);
	window->sent_span++;
	return window->gss;
}

bool window_has_ack(const struct window *window, struct window_widths widths, seqno ack)
{
	return seq_distance(ack, window->gss) < min_u64(widths.local, window->sent_span);
}

bool window_admits(const struct window *window, struct window_widths widths,
		   const struct packet *packet, bool active)
{
	uint64_t behind = min_u64(widths.remote / 4, window->received_span);
	seqno low = seq_sub(seq_add(window->gsr, 1), behind);
	seqno high = seq_add(window->gsr, widths.remote - widths.remote / 4);

	if (packet_has_ack(packet->type) && !window_has_ack(window, widths, packet->ack))
		return false;

	switch (packet->type) {
	case PACKET_CLOSEREQ:
	case PACKET_CLOSE:
	case PACKET_RESET:
		return seq_within(packet->seq, seq_add(window->gsr, 1), high) &&
		       !seq_before(packet->ack, window->gar);
	case PACKET_SYNC:
	case PACKET_SYNCACK:
		return active ? seq_within(packet->seq, low, high) : !seq_before(packet->seq, low);
	default:
		return seq_within(packet->seq, low, high);
	}
}

void window_advance(struct window *window, const struct packet *packet)
{
	if (seq_after(packet->seq, window->gsr)) {
		uint64_t step = seq_distance(window->gsr, packet->seq);

		window->received_span = min_u64(window->received_span + step, SEQ_MASK);
		window->gsr = packet->seq;
	}
	if (packet_has_ack(packet->type) && packet->type != PACKET_SYNC)
		window->gar = seq_max(window->gar, packet->ack);
}
