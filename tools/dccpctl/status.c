#include "tools/dccpctl/dccpctl.h"

#include "tools/dccpctl/format.h"

/* The first `always` are shown even at zero. The rest are mostly troubles, best seen alone. */
static void print_counters(json_t *counters, size_t always)
{
	const char *key;
	json_t *value;
	size_t index = 0;

	json_object_foreach (counters, key, value)
		if (index++ < always || json_integer_value(value) != 0)
			print_field(key, value, strstr(key, "bytes") ? format_bytes : format_plain);
}

static void print_link(const json_t *link)
{
	char name[CELL_SIZE];
	json_t *address;
	size_t i;

	printf("\nlink %s\n", format_plain(json_object_get(link, "name"), name));
	print_field("kind", json_object_get(link, "kind"), format_plain);
	json_array_foreach (json_object_get(link, "addresses"), i, address)
		print_field("address", address, format_plain);
	print_field("mtu", json_object_get(link, "mtu"), format_plain);
	print_counters(json_object_get(link, "counters"), 0);
}

static void print_status(json_t *status)
{
	enum {
		STACK_TOTALS = 6,
		TRAFFIC_TOTALS = 4,
		CLIENT_TOTALS = 1
	};
	json_t *captures = json_object_get(status, "captures"), *link;
	size_t i;

	printf("dccpd\n");
	print_field("version", json_object_get(status, "version"), format_plain);
	print_field("pid", json_object_get(status, "pid"), format_plain);
	print_field("uptime", json_object_get(status, "uptime_s"), format_seconds);
	print_field("log level", json_object_get(status, "log_level"), format_plain);
	json_array_foreach (json_object_get(status, "links"), i, link)
		print_link(link);
	printf("\nprotocol\n");
	print_counters(json_object_get(status, "stack"), STACK_TOTALS);
	printf("\ntraffic\n");
	print_counters(json_object_get(status, "traffic"), TRAFFIC_TOTALS);
	printf("\nclients\n");
	print_counters(json_object_get(status, "clients"), CLIENT_TOTALS);
	if (integer_at(captures, "running") || integer_at(captures, "packets")) {
		printf("\ncaptures\n");
		print_counters(captures, 1);
	}
}

static int run(const struct call *call)
{
	return report(call, ask_daemon(json_pack("{s:s}", "command", "status")), print_status);
}

const struct command status_command = {
	.name = "status",
	.operands = "",
	.summary = "show the daemon, its links and its counters",
	.examples = "  dccpctl status --json | jq .stack.connections\n",
	.run = run,
};
