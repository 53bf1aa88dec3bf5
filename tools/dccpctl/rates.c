/* Rates, from the counters of two samples. */
#include "tools/dccpctl/top.h"

#define CONNECTION_HISTORY 12
#define TOTAL_HISTORY 40

static bool put(json_t *object, const char *key, double value)
{
	return json_object_set_new(object, key, json_integer((json_int_t)(value + 0.5))) == 0;
}

static double growth(const json_t *now, const json_t *earlier, const char *key)
{
	json_int_t change = integer_at(now, key) - integer_at(earlier, key);

	return change > 0 ? (double)change : 0;
}

/* Carries a history forward, with one more point. A new one starts full of zeroes. */
static bool remember(json_t *now, const json_t *earlier, const char *key, size_t length,
		     double point)
{
	json_t *history = json_incref(json_object_get(earlier, key));

	if (!history)
		history = json_array();
	if (json_object_set_new(now, key, history) < 0)
		return false;
	while (json_array_size(history) < length)
		if (json_array_append_new(history, json_integer(0)) < 0)
			return false;
	return json_array_remove(history, 0) == 0 &&
	       json_array_append_new(history, json_integer((json_int_t)(point + 0.5))) == 0;
}

struct flow_rates {
	double sending, receiving; /* bit/s */
};

static bool derive_connection(json_t *now, const json_t *earlier, double seconds,
			      struct flow_rates *total)
{
	double sending = 8 * growth(now, earlier, "bytes_sent") / seconds;
	double receiving = 8 * growth(now, earlier, "bytes_received") / seconds;
	double lost = growth(now, earlier, "lost"), sent = growth(now, earlier, "datagrams_sent");

	total->sending += sending;
	total->receiving += receiving;
	/* A loss is learnt late, so there can be more of them than datagrams in one interval. */
	return put(now, "send_rate_bps", sending) && put(now, "receive_rate_bps", receiving) &&
	       put(now, "loss_ppm", lost > 0 ? 1e6 * lost / (sent > lost ? sent : lost) : 0) &&
	       remember(now, earlier, "history_bps", CONNECTION_HISTORY, sending + receiving);
}

static bool derive_totals(json_t *sample, const json_t *earlier, double seconds,
			  const struct flow_rates *total)
{
	const json_t *now = json_object_get(json_object_get(sample, "status"), "stack");
	const json_t *then = json_object_get(json_object_get(earlier, "status"), "stack");

	return put(sample, "send_rate_bps", total->sending) &&
	       put(sample, "receive_rate_bps", total->receiving) &&
	       put(sample, "send_rate_pps", growth(now, then, "packets_sent") / seconds) &&
	       put(sample, "receive_rate_pps", growth(now, then, "packets_received") / seconds) &&
	       remember(sample, earlier, "send_history_bps", TOTAL_HISTORY, total->sending) &&
	       remember(sample, earlier, "receive_history_bps", TOTAL_HISTORY, total->receiving);
}

/* A daemon that has restarted counts, and gives out ids, from the beginning. */
static bool is_same_daemon(const json_t *sample, const json_t *earlier)
{
	const json_t *now = json_object_get(sample, "status");
	const json_t *then = json_object_get(earlier, "status");

	return then && integer_at(now, "pid") == integer_at(then, "pid") &&
	       integer_at(now, "uptime_s") >= integer_at(then, "uptime_s");
}

bool rates_derive(json_t *sample, const json_t *earlier, nanos span)
{
	const json_t *known = json_object_get(earlier, "connections");
	double seconds = (double)span / (double)SECOND;
	struct flow_rates total = { 0 };
	json_t *connection;
	size_t i, k = 0;

	if (!is_same_daemon(sample, earlier))
		return true;
	json_array_foreach (json_object_get(sample, "connections"), i, connection) {
		json_int_t id = integer_at(connection, "id");
		const json_t *before;

		while ((before = json_array_get(known, k)) && integer_at(before, "id") < id)
			k++;
		/* It may be old, and only now pass the filter, so its past is no part of a rate. */
		if (integer_at(before, "id") != id)
			before = connection;
		if (!derive_connection(connection, before, seconds, &total))
			return false;
	}
	return derive_totals(sample, earlier, seconds, &total);
}
