/* The report as text. It reads the JSON, so that the two cannot disagree. */
#include "tools/sim/report.h"

#include <stdbool.h>
#include <string.h>

static double number(const json_t *object, const char *key)
{
	return json_number_value(json_object_get(object, key));
}

static const char *text(const json_t *object, const char *key)
{
	return json_string_value(json_object_get(object, key));
}

static void print_delays(const json_t *owner)
{
	const json_t *delays = json_object_get(owner, "delay_ms");

	printf("median %.1f ms, 99%% %.1f ms, most %.1f ms\n", number(delays, "p50"),
	       number(delays, "p99"), number(delays, "max"));
}

static void print_frames(const char *label, const json_t *frames)
{
	if (json_is_null(frames))
		return;
	printf("  %-11s%.0f of %.0f whole; ", label, number(frames, "whole"),
	       number(frames, "made"));
	print_delays(frames);
}

static void print_viewer(const json_t *viewer)
{
	if (!json_is_null(viewer))
		printf("  viewer     %.1f%% clean, %.0f damaged, longest freeze %.1f s, %.1f%% of "
		       "the audio\n",
		       number(viewer, "clean_percent"), number(viewer, "damaged_frames"),
		       number(viewer, "freeze_s"), number(viewer, "audio_percent"));
}

static void print_relay(const json_t *relay)
{
	const json_t *receiver = json_object_get(relay, "receiver_dropped");

	if (!json_is_null(relay))
		printf("  relay      %.0f packets sent again; %.0f datagrams missing, %.0f late\n",
		       number(relay, "repairs"), number(receiver, "missing"),
		       number(receiver, "late"));
	if (number(relay, "frames_sent") > 0)
		printf("  video      %.0f frames sent, %.0f shed, %.0f withheld by the receiver\n",
		       number(relay, "frames_sent"), number(relay, "frames_shed"),
		       number(relay, "frames_withheld"));
}

static bool never_opened(const json_t *flow)
{
	return strcmp(text(flow, "outcome"), "unopened") == 0 ||
	       (strcmp(text(flow, "outcome"), "failed") == 0 && number(flow, "ccid") == 0);
}

static void print_flow(const json_t *flow)
{
	double goodput = number(flow, "goodput_bps");
	bool is_fast = goodput >= 1e6;

	printf("\n%s: %s, %s", text(flow, "name"), text(flow, "source"), text(flow, "direction"));
	if (never_opened(flow)) {
		printf(", never opened\n");
		return;
	}
	if (strcmp(text(flow, "protocol"), "dccp") != 0)
		printf(", %s", text(flow, "protocol"));
	if (number(flow, "ccid") > 0)
		printf(", CCID %.0f", number(flow, "ccid"));
	printf(", %s\n", text(flow, "outcome"));
	printf("  goodput    %.*f %cbit/s over %.1f s\n", is_fast ? 3 : 1,
	       goodput / (is_fast ? 1e6 : 1e3), is_fast ? 'M' : 'k', number(flow, "duration_s"));
	printf("  datagrams  %.0f sent, %.0f delivered; never sent: %.0f expired, %.0f queue "
	       "full\n",
	       number(flow, "sent"), number(flow, "delivered"), number(flow, "dropped_expired"),
	       number(flow, "dropped_queue_full"));
	printf("  delay      ");
	print_delays(flow);
	print_frames("frames", json_object_get(flow, "frames"));
	print_frames("key frames", json_object_get(flow, "key_frames"));
	print_viewer(json_object_get(flow, "viewer"));
	print_relay(json_object_get(flow, "relay"));
	if (strcmp(text(flow, "protocol"), "udp") == 0)
		return;
	printf("  control    mean RTT %.1f ms, ", number(flow, "mean_rtt_ms"));
	if (number(flow, "mean_cwnd") > 0)
		printf("window %.1f", number(flow, "mean_cwnd"));
	else
		printf("loss event rate %.3f%%", 100 * number(flow, "mean_loss_event_rate"));
	printf("; %.0f congestion events, %.0f timeouts\n", number(flow, "congestion_events"),
	       number(flow, "timeouts"));
	if (number(flow, "min_rtt_ms") > 0)
		printf("  measured   least RTT %.1f ms, delivery rate %.3f Mbit/s, at the end\n",
		       number(flow, "min_rtt_ms"), number(flow, "delivery_rate_bps") / 1e6);
}

static void print_link(const json_t *link)
{
	printf("%-7s %6.1f%% %10.0f %8.0f %8.0f %8.0f %8.1f ms", text(link, "direction"),
	       100 * number(link, "utilization"), number(link, "offered"),
	       number(link, "dropped_overflow") + number(link, "dropped_early") +
		       number(link, "dropped_policer"),
	       number(link, "marked"), number(link, "lost"), number(link, "mean_queue_delay_ms"));
	if (number(link, "uplink") > 1)
		printf("   on uplink %.0f", number(link, "uplink"));
	putchar('\n');
}

void summary_print(const json_t *report)
{
	const json_t *item;
	size_t index;

	printf("%g s with seed %.0f", number(report, "time_s"), number(report, "seed"));
	if (number(report, "warmup_s") > 0)
		printf(", measured from %g s", number(report, "warmup_s"));
	printf("\n");
	json_array_foreach (json_object_get(report, "flows"), index, item) {
		print_flow(item);
	}
	printf("\nlink       busy    packets  dropped   marked     lost   mean wait\n");
	json_array_foreach (json_object_get(report, "links"), index, item) {
		print_link(item);
	}
}
