#include "ccid/rtt_estimate.h"

#include "ccid/tfrc.h"
#include "common/bytes.h"

#define MAX_WIDTH 3
#define DELAY_SPIKE 0xffffff
#define INITIAL_RTT (500 * MILLISECOND)

void rtt_estimate_write(struct option_writer *writer, nanos rtt)
{
	uint64_t value = min_u64((rtt + MICROSECOND - 1) / MICROSECOND, DELAY_SPIKE);

	option_put_number(writer, OPTION_RTT_ESTIMATE, value, be_width(value));
}

bool rtt_estimate_read(const struct option *option, nanos *rtt)
{
	uint64_t value;

	if (option->length == 0 || option->length > MAX_WIDTH)
		return false;
	value = get_be(option->data, option->length);
	*rtt = value == DELAY_SPIKE ? 0 : value * MICROSECOND;
	return true;
}

void receiver_rtt_init(struct receiver_rtt *average)
{
	*average = (struct receiver_rtt){ .value = INITIAL_RTT, .no_number_since = NEVER };
}

/* 3.3 and 3.4 */
void receiver_rtt_update(struct receiver_rtt *average, nanos rtt, nanos now)
{
	if (rtt) {
		average->value = average->is_measured ? tfrc_smooth(average->value, rtt) : rtt;
		average->is_measured = true;
		average->no_number_since = NEVER;
	} else if (average->no_number_since == NEVER) {
		average->no_number_since = now;
	} else if (now - average->no_number_since > average->value) {
		average->value = min_u64(2 * average->value, TFRC_MAX_BACKOFF);
		average->no_number_since = now;
	}
}
