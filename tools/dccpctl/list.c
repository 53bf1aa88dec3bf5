#include "tools/dccpctl/dccpctl.h"

#include "common/macros.h"
#include "tools/dccpctl/filter.h"
#include "tools/dccpctl/format.h"

static const struct {
	const char *option; /* that asks for it, or NULL */
	struct column column;
} layout[] = {
	{ NULL, { "ID", "id", format_plain, .right = true } },
	{ NULL, { "STATE", "state", format_plain, .right = false } },
	{ NULL, { "LOCAL", "local", format_plain, .right = false } },
	{ NULL, { "REMOTE", "remote", format_plain, .right = false } },
	{ NULL, { "SERVICE", "service", format_service, .right = false } },
	{ NULL, { "CCID", "tx_ccid", format_plain, .right = true } },
	{ NULL, { "RTT", "rtt_us", format_micros, .right = true } },
	{ NULL, { "ALLOWED", "allowed_rate_bps", format_rate, .right = true } },
	{ NULL, { "SENT", "bytes_sent", format_bytes, .right = true } },
	{ NULL, { "RECEIVED", "bytes_received", format_bytes, .right = true } },
	{ "info", { "MPS", "max_packet_size", format_plain, .right = true } },
	{ "info", { "QUEUED", "queued_bytes", format_bytes, .right = true } },
	{ "info", { "LOST", "lost", format_plain, .right = true } },
	{ "info", { "MARKED", "ecn_marked", format_plain, .right = true } },
	{ "info", { "EXPIRED", "dropped_expired", format_plain, .right = true } },
	{ NULL, { "PID", "pid", format_plain, .right = true } },
	{ "processes", { "USER", "user", format_plain, .right = false } },
	{ "processes", { "PROCESS", "process", format_plain, .right = false } },
};

_Static_assert(ARRAY_SIZE(layout) <= MAX_COLUMNS, "a table has room for them");

static int run(const struct call *call)
{
	struct column columns[ARRAY_SIZE(layout)];
	struct table table = { columns, .untitled = call_value(call, "no-header") != NULL };
	struct filter filter;
	json_t *sockets;

	if (!filter_parse(&filter, call))
		return EXIT_USAGE;
	sockets = fetch_sockets(&filter);
	if (!sockets || call_value(call, "json"))
		return report(call, sockets, NULL);
	for (size_t i = 0; i < ARRAY_SIZE(layout); i++)
		if (!layout[i].option || call_value(call, layout[i].option))
			columns[table.count++] = layout[i].column;
	table_print(stdout, &table, sockets);
	json_decref(sockets);
	return cli_flush();
}

const struct command list_command = {
	.name = "list",
	.operands = "",
	.summary = "list listeners and connections",
	.examples = "  dccpctl list -lp\n"
		    "  dccpctl list --state open --dst 192.0.2.0/24 --dport 7000-7009\n"
		    "  dccpctl list --json | jq -r '.[] | select(.lost > 0).remote'\n",
	.flags =
		(const struct flag[]){
			{ "info", 'i', NULL, "also show packet size, queue and losses" },
			{ "processes", 'p', NULL, "also show the owner's user and process" },
			{ "no-header", 'H', NULL, "leave out the titles" },
			{ 0 },
		},
	.takes_filters = true,
	.run = run,
};
