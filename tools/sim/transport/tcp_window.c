#include "tools/sim/transport/tcp_window.h"

#include "common/macros.h"

#include <math.h>

#define INITIAL_WINDOW 10 /* RFC 6928 */
#define LEAST_THRESHOLD 2

#define CUBIC_C 0.4
#define CUBIC_BETA 0.7
#define CUBIC_ALPHA (3 * (1 - CUBIC_BETA) / (1 + CUBIC_BETA))

/* Linux's values. */
#define HYSTART_LEAST_WINDOW 16
#define HYSTART_TRAIN_GAP (2 * MILLISECOND)
#define HYSTART_SAMPLES 8
#define HYSTART_LEAST_RISE (4 * MILLISECOND)
#define HYSTART_MOST_RISE (16 * MILLISECOND)

struct tcp_window tcp_window_new(bool is_cubic)
{
	return (struct tcp_window){ .is_cubic = is_cubic,
				    .size = INITIAL_WINDOW,
				    .threshold = INFINITY,
				    .epoch_start = NEVER };
}

/* The path is full if a train of acknowledgements lasts half an RTT, or if the RTT has risen. */
static bool hystart_finds_path_full(struct tcp_window *window, const struct tcp_ack *ack)
{
	struct hystart_round *round = &window->round;
	nanos rise = clamp_u64(ack->least_rtt / 8, HYSTART_LEAST_RISE, HYSTART_MOST_RISE);

	if (ack->begins_round)
		*round = (struct hystart_round){ ack->now, ack->now, NEVER, 0 };
	if (window->size < HYSTART_LEAST_WINDOW)
		return false;
	if (ack->now - round->train_end <= HYSTART_TRAIN_GAP)
		round->train_end = ack->now;
	round->least_rtt = min_u64(round->least_rtt, ack->rtt);
	return round->train_end - round->began > (ack->least_rtt + MILLISECOND) / 2 ||
	       (++round->samples > HYSTART_SAMPLES && round->least_rtt > ack->least_rtt + rise);
}

static void begin_epoch(struct tcp_window *window, nanos now)
{
	window->epoch_start = now;
	window->reno_size = window->size;
	window->plateau = fmax(window->size_at_loss, window->size);
	window->seconds_to_plateau = cbrt((window->plateau - window->size) / CUBIC_C);
}

/* RFC 9438 4.2 to 4.5. As in Linux, the Reno-friendly slope stays the same past the plateau. */
static double cubic_increase(struct tcp_window *window, const struct tcp_ack *ack)
{
	double seconds, target;

	if (window->epoch_start == NEVER)
		begin_epoch(window, ack->now);
	seconds = (double)(ack->now + ack->least_rtt - window->epoch_start) / SECOND -
		  window->seconds_to_plateau;
	window->reno_size += CUBIC_ALPHA * (double)ack->delivered / window->size;
	target = fmax(window->plateau + CUBIC_C * seconds * seconds * seconds, window->reno_size);
	/* Before the first loss there is no plateau to wait at, and Linux adds 5% in each RTT. */
	if (window->size_at_loss == 0)
		target = fmax(target, 1.05 * window->size);
	return fmin(fmax(target / window->size - 1, 0), 0.5);
}

void tcp_window_grow(struct tcp_window *window, const struct tcp_ack *ack)
{
	double delivered = (double)ack->delivered;

	if (window->is_cubic && window->size < window->threshold &&
	    hystart_finds_path_full(window, ack))
		window->threshold = window->size;
	if (window->size < window->threshold)
		window->size = fmin(window->size + delivered, window->threshold);
	else if (window->is_cubic)
		window->size += delivered * cubic_increase(window, ack);
	else
		window->size += delivered / floor(window->size);
}

void tcp_window_back_off(struct tcp_window *window)
{
	double size = floor(window->size);

	window->threshold =
		fmax(floor(size * (window->is_cubic ? CUBIC_BETA : 0.5)), LEAST_THRESHOLD);
	/* Fast convergence (RFC 9438 4.7): a flow that is losing ground gives up some more. */
	window->size_at_loss = size < window->size_at_loss ? size * (1 + CUBIC_BETA) / 2 : size;
	window->epoch_start = NEVER;
}

void tcp_window_restart(struct tcp_window *window)
{
	window->size = 1;
	window->size_at_loss = 0;
	window->epoch_start = NEVER;
}
