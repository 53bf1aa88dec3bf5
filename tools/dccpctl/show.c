#include "tools/dccpctl/dccpctl.h"

#include "common/macros.h"
#include "tools/dccpctl/filter.h"
#include "tools/dccpctl/format.h"

/* A field with no key is a heading. */
struct field {
	const char *name;
	const char *key;
	formatter *format;
	bool unless_zero;
};

#define HEADING(name) { name, NULL, NULL, false }

static const struct field identity[] = {
	{ "state", "state", format_plain, false },
	{ "role", "role", format_plain, false },
	{ "local", "local", format_plain, false },
	{ "remote", "remote", format_plain, false },
	{ "local UDP port", "local_udp_port", format_plain, true },
	{ "remote UDP port", "remote_udp_port", format_plain, true },
	{ "service", "service", format_service, false },
	{ "backlog", "backlog", format_plain, false },
	{ "waiting to be accepted", "waiting", format_plain, false },
	{ "user", "user", format_plain, false },
	{ "process", "process", format_plain, false },
	{ "pid", "pid", format_plain, false },
};

static const struct field figures[] = {
	HEADING("path"),
	{ "round trip", "rtt_us", format_micros, false },
	{ "shortest round trip", "min_rtt_us", format_micros, true },
	{ "path MTU", "path_mtu", format_plain, false },
	{ "largest datagram", "max_packet_size", format_plain, false },
	HEADING("sending"),
	{ "CCID", "tx_ccid", format_plain, false },
	{ "allowed rate", "allowed_rate_bps", format_rate, false },
	{ "delivery rate", "delivery_rate_bps", format_rate, true },
	{ "target rate", "target_bps", format_rate, true },
	{ "congestion window", "congestion_window", format_plain, true },
	{ "loss event rate", "loss_event_rate_ppm", format_ppm, true },
	{ "congestion events", "congestion_events", format_plain, false },
	{ "timeouts", "timeouts", format_plain, false },
	{ "peer is slow", "peer_is_slow", format_yes_no, true },
	{ "peer stopped receiving", "peer_stopped_receiving", format_yes_no, true },
	{ "packets", "packets_sent", format_plain, false },
	{ "Syncs", "syncs_sent", format_plain, true },
	{ "datagrams", "datagrams_sent", format_plain, false },
	{ "data", "bytes_sent", format_bytes, false },
	{ "queued datagrams", "queued_datagrams", format_plain, false },
	{ "queued data", "queued_bytes", format_bytes, false },
	{ "queue delay", "queue_delay_us", format_micros, false },
	{ "lost in the network", "lost", format_plain, false },
	{ "marked by ECN", "ecn_marked", format_plain, true },
	{ "rejected by the peer", "rejected_by_peer", format_plain, true },
	{ "dropped: expired", "dropped_expired", format_plain, true },
	{ "dropped: queue full", "dropped_queue_full", format_plain, true },
	{ "dropped: too large", "dropped_too_large", format_plain, true },
	{ "dropped: at close", "dropped_at_close", format_plain, true },
	HEADING("receiving"),
	{ "CCID", "rx_ccid", format_plain, false },
	{ "packets", "packets_received", format_plain, false },
	{ "datagrams", "datagrams_received", format_plain, false },
	{ "data", "bytes_received", format_bytes, false },
	{ "queued for the program", "unread_bytes", format_bytes, false },
	{ "dropped: queue full", "dropped_receive_queue", format_plain, true },
	{ "dropped: not listening", "dropped_not_listening", format_plain, true },
	{ "dropped: corrupt", "dropped_corrupt", format_plain, true },
	{ "dropped: protocol", "dropped_protocol", format_plain, true },
	{ "dropped: out of window", "dropped_out_of_window", format_plain, true },
	{ "dropped: duplicate", "dropped_duplicate", format_plain, true },
};

static const struct field path[] = {
	{ "interface", "interface", format_plain, false },
	{ "state", "state", format_plain, false },
	{ "local", "local", format_plain, false },
	{ "remote", "remote", format_plain, false },
	{ "priority", "priority", format_plain, false },
	{ "round trip", "rtt_us", format_micros, true },
	{ "path MTU", "path_mtu", format_plain, true },
	{ "allowed rate", "allowed_rate_bps", format_rate, true },
	{ "delivery rate", "delivery_rate_bps", format_rate, true },
	{ "data sent", "bytes_sent", format_bytes, false },
	{ "data received", "bytes_received", format_bytes, false },
	{ "lost in the network", "lost", format_plain, false },
	{ "outages", "outages", format_plain, true },
};

static const struct field reset[] = {
	HEADING("reset"),
	{ "code", "code", format_plain, false },
	{ "meaning", "name", format_plain, false },
	{ "by the peer", "by_peer", format_yes_no, false },
	{ "text", "text", format_plain, false },
};

static void print_fields(const json_t *object, const struct field *fields, size_t count)
{
	for (const struct field *field = fields; field < fields + count; field++) {
		const json_t *value = field->key ? json_object_get(object, field->key) : NULL;

		if (!field->key)
			printf("\n%s\n", field->name);
		else if (value && (!field->unless_zero || json_integer_value(value) != 0))
			print_field(field->name, value, field->format);
	}
}

static const char *format_feature(const json_t *value, char cell[CELL_SIZE])
{
	(void)snprintf(cell, CELL_SIZE, "%-8" JSON_INTEGER_FORMAT " %" JSON_INTEGER_FORMAT,
		       integer_at(value, "local"), integer_at(value, "remote"));
	return cell;
}

static void print_socket(json_t *socket)
{
	const char *name;
	json_t *feature, *each;
	size_t index;

	printf("%s %" JSON_INTEGER_FORMAT "\n", is_listener(socket) ? "listener" : "connection",
	       integer_at(socket, "id"));
	print_fields(socket, identity, ARRAY_SIZE(identity));
	if (is_listener(socket))
		return;
	if (json_is_object(json_object_get(socket, "reset")))
		print_fields(json_object_get(socket, "reset"), reset, ARRAY_SIZE(reset));
	print_fields(socket, figures, ARRAY_SIZE(figures));
	json_array_foreach (json_object_get(socket, "paths"), index, each) {
		printf("\nsubflow %zu\n", index + 1);
		print_fields(each, path, ARRAY_SIZE(path));
	}
	printf("\n%-28s %-8s %s\n", "features", "local", "remote");
	json_object_foreach (json_object_get(socket, "features"), name, feature)
		print_field(name, feature, format_feature);
}

static int run(const struct call *call)
{
	json_t *socket;
	uint64_t id;

	if (!parse_id(call->operands[0], &id))
		return EXIT_USAGE;
	socket = ask_daemon(json_pack("{s:s, s:I}", "command", "show", "id", (json_int_t)id));
	if (socket && !name_owner(socket, NULL)) {
		json_decref(socket);
		socket = NULL;
	}
	return report(call, socket, print_socket);
}

const struct command show_command = {
	.name = "show",
	.operands = "ID",
	.least = 1,
	.most = 1,
	.summary = "show one socket in full",
	.examples = "  dccpctl show 7\n"
		    "  dccpctl show 7 --json | jq .options\n",
	.run = run,
};
