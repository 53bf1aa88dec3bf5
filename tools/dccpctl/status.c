#include "tools/dccpctl/dccpctl.h"

#include "common/text.h"

#include <stdio.h>
#include <string.h>

json_t *status_fetch(void)
{
	return ask_daemon(json_pack("{s:s}", "command", "status"));
}

static void print_field(const char *key, const json_t *value, formatter *format)
{
	char name[CELL_SIZE], cell[CELL_SIZE];

	text_escape(name, sizeof(name), key, strlen(key));
	for (char *mark = name; (mark = strchr(mark, '_'));)
		*mark = ' ';
	format(value, cell);
	printf("  %-26s %s\n", name, cell);
}

/* The first `always` are shown even at zero. The rest are mostly troubles, best seen alone. */
static void print_counters(json_t *counters, size_t always)
{
	const char *key;
	json_t *value;
	size_t index = 0;

	json_object_foreach (counters, key, value)
		if (index++ < always || json_integer_value(value) != 0)
			print_field(key, value, format_plain);
}

static void print_link(const json_t *link)
{
	char name[CELL_SIZE];
	json_t *address;
	size_t i;

	format_plain(json_object_get(link, "name"), name);
	printf("\nlink %s\n", name);
	print_field("kind", json_object_get(link, "kind"), format_plain);
	json_array_foreach (json_object_get(link, "addresses"), i, address)
		print_field("address", address, format_plain);
	print_field("mtu", json_object_get(link, "mtu"), format_plain);
	print_counters(json_object_get(link, "counters"), 0);
}

bool status_print(const json_t *status)
{
	enum {
		STACK_TOTALS = 6,
		CLIENT_TOTALS = 1
	};
	json_t *link;
	size_t i;

	printf("dccpd\n");
	print_field("version", json_object_get(status, "version"), format_plain);
	print_field("pid", json_object_get(status, "pid"), format_plain);
	print_field("uptime", json_object_get(status, "uptime_s"), format_seconds);
	json_array_foreach (json_object_get(status, "links"), i, link)
		print_link(link);
	printf("\nprotocol\n");
	print_counters(json_object_get(status, "stack"), STACK_TOTALS);
	printf("\nclients\n");
	print_counters(json_object_get(status, "clients"), CLIENT_TOTALS);
	return true;
}
