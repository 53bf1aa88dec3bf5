/* One of the two tallies is the server's word, so no arithmetic here trusts them to agree. */
#include "tools/dccpperf/report.h"

#include "common/cli.h"
#include "common/macros.h"
#include "libclient/explanation.h"

#include <inttypes.h>

struct period {
	double start, end; /* seconds */
	double goodput, packet_rate;
	uint64_t offered, received;
};

/* With those received, these add up to those offered. */
struct losses {
	uint64_t sender, path, receiver;
};

static uint64_t excess(uint64_t a, uint64_t b)
{
	return a > b ? a - b : 0;
}

static double seconds(nanos span)
{
	return (double)span / SECOND;
}

static double millis(nanos span)
{
	return (double)span / MILLISECOND;
}

static double per_second(uint64_t count, nanos span)
{
	return span ? (double)count / seconds(span) : 0;
}

static double percent(uint64_t part, uint64_t whole)
{
	return whole ? 100 * (double)part / (double)whole : 0;
}

static json_int_t whole(uint64_t count)
{
	return (json_int_t)min_u64(count, INT64_MAX);
}

static json_t *delay_json(const struct delay_summary *delay, uint64_t count)
{
	if (!count)
		return json_null();
	return json_pack("{sf sf sf sf sf sf}", "min", millis(delay->min), "p50",
			 millis(delay->p50), "p90", millis(delay->p90), "p99", millis(delay->p99),
			 "p999", millis(delay->p999), "max", millis(delay->max));
}

static json_t *period_json(const struct period *period, const struct delay_summary *delay,
			   json_t *more)
{
	json_t *object =
		json_pack("{sf sf sf sf sI sI so}", "start", period->start, "end", period->end,
			  "goodput_bps", period->goodput, "datagrams_per_second",
			  period->packet_rate, "offered", whole(period->offered), "received",
			  whole(period->received), "delay_ms", delay_json(delay, period->received));
	int result = json_object_update(object, more);

	json_decref(more);
	if (result == 0)
		return object;
	json_decref(object);
	return NULL;
}

bool report_init(struct report *report, const struct test_spec *spec, bool json)
{
	*report = (struct report){ .spec = spec, .intervals = json ? json_array() : NULL };
	return report->intervals || !json;
}

void report_end(struct report *report)
{
	json_decref(report->intervals);
}

void report_opened(struct report *report, const struct dccp_info *control, nanos opening_time)
{
	const struct test_spec *spec = report->spec;
	uint64_t count = spec->busy + spec->idle;
	bool is_reverse = spec->flags & SPEC_REVERSE;

	report->ccid = is_reverse ? control->rx_ccid : control->tx_ccid;
	report->opening_time = opening_time;
	log_info("%" PRIu64 " connection%s open after %.2f s; %s datagrams of %" PRIu64
		 " bytes with CCID %" PRIu64,
		 count, count == 1 ? "" : "s", seconds(opening_time),
		 is_reverse ? "receiving" : "sending", spec->size, report->ccid);
	if (!report->intervals)
		printf("%15s %10s %12s %10s %10s %9s %9s\n", "seconds", "Mbit/s", "datagrams/s",
		       "median ms", "99% ms", "unsent", "missing");
}

/* A server that leaves the field out has only its present counts to offer. */
static struct progress at_interval_end(const struct tally *tally)
{
	if (tally->interval_end.elapsed)
		return tally->interval_end;
	return (struct progress){ tally->elapsed, tally->received, tally->bytes, tally->missing };
}

bool report_interval(struct report *report, const struct tally *sender,
		     const struct tally *receiver)
{
	struct progress before = at_interval_end(&report->receiver);
	struct progress after = at_interval_end(receiver);
	const struct delay_summary *delay = &receiver->last_interval;
	nanos span = excess(after.elapsed, before.elapsed);
	uint64_t received = excess(after.received, before.received);
	uint64_t unsent = excess(sender->unsent, report->sender.unsent);
	uint64_t missing = excess(after.missing, before.missing);
	struct period period = {
		.start = seconds(before.elapsed),
		.end = seconds(after.elapsed),
		.goodput = 8 * per_second(excess(after.bytes, before.bytes), span),
		.packet_rate = per_second(received, span),
		.offered = excess(sender->offered, report->sender.offered),
		.received = received,
	};

	report->sender = *sender;
	report->receiver = *receiver;
	if (report->intervals) {
		json_t *more =
			json_pack("{sI sI}", "unsent", whole(unsent), "missing", whole(missing));

		return json_array_append_new(report->intervals,
					     period_json(&period, delay, more)) == 0;
	}
	printf("%7.2f-%-7.2f %10.3f %12.0f ", period.start, period.end, period.goodput / 1e6,
	       period.packet_rate);
	if (received)
		printf("%10.3f %10.3f", millis(delay->p50), millis(delay->p99));
	else
		printf("%10s %10s", "-", "-");
	printf(" %9" PRIu64 " %9" PRIu64 "\n", unsent, missing);
	return fflush(stdout) == 0;
}

static struct losses split_losses(const struct tally *sender, const struct tally *receiver)
{
	uint64_t absent = excess(sender->offered, receiver->received);
	struct losses losses = { .receiver = min_u64(receiver->overflowed, absent) };

	losses.sender = min_u64(excess(sender->offered, sender->left), absent - losses.receiver);
	losses.path = absent - losses.receiver - losses.sender;
	return losses;
}

static void print_total(const struct period *total, const struct losses *losses,
			const struct tally *sender, const struct tally *receiver,
			const struct offset *offset)
{
	const struct delay_summary *delay = &receiver->overall;

	printf("\ngoodput    %.3f Mbit/s, %.0f datagrams/s, over %.2f s\n", total->goodput / 1e6,
	       total->packet_rate, total->end);
	printf("datagrams  %" PRIu64 " offered, %" PRIu64 " received, %" PRIu64 " out of order\n",
	       total->offered, total->received, receiver->reordered);
	printf("loss       %" PRIu64 " (%.2f%%) at the sender, %" PRIu64
	       " (%.2f%%) on the path, %" PRIu64 " (%.2f%%) at the receiver\n",
	       losses->sender, percent(losses->sender, total->offered), losses->path,
	       percent(losses->path, total->offered), losses->receiver,
	       percent(losses->receiver, total->offered));
	if (total->received)
		printf("delay, ms  min %.3f, median %.3f, 90%% %.3f, 99%% %.3f, 99.9%% %.3f, max "
		       "%.3f\n",
		       millis(delay->min), millis(delay->p50), millis(delay->p90),
		       millis(delay->p99), millis(delay->p999), millis(delay->max));
	if (sender->min_rtt)
		printf("sender     measured a least round trip of %.3f ms, and a last delivery "
		       "rate of %.3f Mbit/s\n",
		       millis(sender->min_rtt), (double)sender->delivery_rate / 1e6);
	printf("clocks     matched to within %.3f ms; the shortest round trip took %.3f ms\n",
	       millis(offset->uncertainty), millis(offset->shortest_round_trip));
}

static json_t *test_json(const struct report *report)
{
	const struct test_spec *spec = report->spec;

	return json_pack("{sb sI sI sI so sf so sI sf}", "reverse",
			 (spec->flags & SPEC_REVERSE) != 0, "parallel", whole(spec->busy), "idle",
			 whole(spec->idle), "size", whole(spec->size), "rate_bps",
			 spec->rate ? json_integer(whole(spec->rate)) : json_null(), "seconds",
			 seconds(spec->duration), "deadline_ms",
			 spec->deadline ? json_real(millis(spec->deadline)) : json_null(), "ccid",
			 whole(report->ccid), "opening_seconds", seconds(report->opening_time));
}

/* Null if the sender's dccpperf or dccpd is too old to have these figures. */
static json_t *sender_json(const struct tally *sender)
{
	if (!sender->min_rtt)
		return json_null();
	return json_pack("{sI sI}", "min_rtt_us", whole(sender->min_rtt / MICROSECOND),
			 "delivery_rate_bps", whole(sender->delivery_rate));
}

void report_take_paths(struct report *report, struct dccp_socket *socket)
{
	int count = dccp_get_paths(socket, report->paths, DCCP_MAX_PATHS, sizeof(*report->paths));

	report->path_count = count > 0 ? min_u64((size_t)count, DCCP_MAX_PATHS) : 0;
}

static void print_paths(const struct report *report, nanos span)
{
	for (const struct dccp_path *path = report->paths;
	     path < report->paths + report->path_count; path++) {
		char local[ENDPOINT_TEXT_SIZE];

		printf("path from %s: %s, %.2f Mbit/s out, %.2f in, RTT %.1f ms, %" PRIu64
		       " lost\n",
		       path_end_format(path->local_address, path->local_port, local),
		       path_state_name(path->state), 8e-6 * per_second(path->bytes_sent, span),
		       8e-6 * per_second(path->bytes_received, span), (double)path->rtt_us / 1e3,
		       path->lost);
	}
}

static json_t *paths_json(const struct report *report)
{
	json_t *array = json_array();

	for (const struct dccp_path *path = report->paths;
	     path < report->paths + report->path_count; path++) {
		char local[ENDPOINT_TEXT_SIZE];

		if (json_array_append_new(
			    array,
			    json_pack("{ss ss sI sI sI sI}", "local",
				      path_end_format(path->local_address, path->local_port, local),
				      "state", path_state_name(path->state), "bytes_sent",
				      whole(path->bytes_sent), "bytes_received",
				      whole(path->bytes_received), "rtt_us", whole(path->rtt_us),
				      "lost", whole(path->lost))) < 0) {
			json_decref(array);
			return NULL;
		}
	}
	return array;
}

bool report_total(struct report *report, const struct tally *sender, const struct tally *receiver,
		  const struct offset *offset)
{
	/* Queues that empty after the sender has stopped take time that counts. */
	nanos span = max_u64(sender->sending_time, receiver->arrival_span);
	struct losses losses = split_losses(sender, receiver);
	struct period total = { .end = seconds(span),
				.goodput = 8 * per_second(receiver->bytes, span),
				.packet_rate = per_second(receiver->received, span),
				.offered = sender->offered,
				.received = receiver->received };

	if (!report->intervals) {
		print_total(&total, &losses, sender, receiver, offset);
		print_paths(report, span);
		return true;
	}

	json_t *more = json_pack("{sI sI sI sI}", "dropped_at_sender", whole(losses.sender),
				 "lost_on_path", whole(losses.path), "dropped_at_receiver",
				 whole(losses.receiver), "reordered", whole(receiver->reordered));
	json_t *object = json_pack(
		"{so sO so so so s{sf sf sf}}", "test", test_json(report), "intervals",
		report->intervals, "total", period_json(&total, &receiver->overall, more), "sender",
		sender_json(sender), "paths", paths_json(report), "clocks", "offset_ms",
		(double)offset->estimate / MILLISECOND, "uncertainty_ms",
		millis(offset->uncertainty), "min_rtt_ms", millis(offset->shortest_round_trip));
	bool good = object && json_dumpf(object, stdout, JSON_REAL_PRECISION(12)) == 0;

	json_decref(object);
	return good && putchar('\n') != EOF;
}
