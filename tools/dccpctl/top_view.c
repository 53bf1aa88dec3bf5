/* A sample as lines of text, for the screen or for a pipe. */
#include "tools/dccpctl/top.h"

#include "common/macros.h"
#include "tools/dccpctl/format.h"

#define TOTAL_WIDTH 40 /* of a total's line, up to its graph */

static const struct column columns[] = {
	{ "ID", "id", format_plain, true, 0 },
	{ "STATE", "state", format_plain, false, 7 },
	{ "LOCAL", "local", format_plain, false, 10 },
	{ "REMOTE", "remote", format_plain, false, 1 },
	{ "CCID", "tx_ccid", format_plain, true, 9 },
	{ "RTT", "rtt_us", format_micros, true, 2 },
	{ "ALLOWED", "allowed_rate_bps", format_rate, true, 8 },
	{ "      SEND", "send_rate_bps", format_rate, true, 0 }, /* padded, to hold still */
	{ "   RECEIVE", "receive_rate_bps", format_rate, true, 0 },
	{ "  LOSS", "loss_ppm", format_ppm, true, 4 },
	{ "QUEUED", "queued_bytes", format_bytes, true, 6 },
	{ "HISTORY", "history_bps", format_graph, false, 3 },
	{ "PROCESS", "process", format_plain, false, 5 },
};

/* The greatest sum of the keys comes first. Ties, and an order with no key, go by id. */
static const struct order {
	const char *name;
	const char *keys[2];
} orders[] = {
	{ "rate", { "send_rate_bps", "receive_rate_bps" } },
	{ "rtt", { "rtt_us" } },
	{ "loss", { "loss_ppm" } },
	{ "queued", { "queued_bytes" } },
	{ "id", { NULL } },
};

const char *order_name(size_t order)
{
	return order < ARRAY_SIZE(orders) ? orders[order].name : NULL;
}

struct rank {
	json_int_t weight;
	size_t index;
};

static int compare_ranks(const void *left, const void *right)
{
	const struct rank *a = left, *b = right;

	if (a->weight != b->weight)
		return a->weight > b->weight ? -1 : 1;
	return (a->index > b->index) - (a->index < b->index);
}

json_t *view_select(const json_t *sample, size_t order, size_t first, size_t count)
{
	const json_t *all = json_object_get(sample, "connections");
	const char *const *keys = orders[order].keys;
	size_t total = json_array_size(all);
	struct rank *ranks = calloc(total + 1, sizeof(*ranks));
	json_t *chosen;

	if (!ranks)
		return NULL;
	for (size_t i = 0; i < total; i++) {
		ranks[i].index = i;
		for (size_t k = 0; k < ARRAY_SIZE(orders->keys) && keys[k]; k++)
			ranks[i].weight += integer_at(json_array_get(all, i), keys[k]);
	}
	qsort(ranks, total, sizeof(*ranks), compare_ranks);
	chosen = json_array();
	for (size_t i = first; chosen && i < total && i - first < count; i++) {
		if (json_array_append(chosen, json_array_get(all, ranks[i].index)) < 0) {
			json_decref(chosen);
			chosen = NULL;
		}
	}
	free(ranks);
	return chosen;
}

static void print_heading(FILE *out, const json_t *status)
{
	const json_t *stack = json_object_get(status, "stack");
	char version[CELL_SIZE], uptime[CELL_SIZE];

	fprintf(out,
		"dccpd %s, up %s; connections %" JSON_INTEGER_FORMAT
		", listeners %" JSON_INTEGER_FORMAT ", half-open %" JSON_INTEGER_FORMAT "\n",
		format_plain(json_object_get(status, "version"), version),
		format_seconds(json_object_get(status, "uptime_s"), uptime),
		integer_at(stack, "connections"), integer_at(stack, "listeners"),
		integer_at(stack, "half_open"));
}

static const json_t *total_of(const json_t *sample, const char *direction, const char *figure)
{
	char key[32];

	(void)snprintf(key, sizeof(key), "%s_%s", direction, figure);
	return json_object_get(sample, key);
}

/* A narrow window keeps the newest end of the graph. */
static void print_total(FILE *out, const json_t *sample, const char *direction, size_t width)
{
	json_t *history = json_copy((json_t *)total_of(sample, direction, "history_bps"));
	char rate[CELL_SIZE], packets[CELL_SIZE], graph[CELL_SIZE];

	while (width && json_array_size(history) > width - min_u64(width, TOTAL_WIDTH))
		(void)json_array_remove(history, 0);
	fprintf(out, "%-7s %11s %8s packets/s  %s\n", direction,
		format_rate(total_of(sample, direction, "rate_bps"), rate),
		format_plain(total_of(sample, direction, "rate_pps"), packets),
		format_graph(history, graph));
	json_decref(history);
}

bool view_print(FILE *out, struct view *view, const json_t *sample)
{
	const struct table table = { columns, ARRAY_SIZE(columns), view->width, false };
	size_t total = json_array_size(json_object_get(sample, "connections"));
	size_t room =
		view->height ? view->height - min_u64(view->height, VIEW_TITLE_LINE + 1) : total;
	json_t *rows;

	view->first = min_u64(view->first, total - min_u64(total, room));
	rows = view_select(sample, view->order, view->first, room);
	if (!rows)
		return false;
	print_heading(out, json_object_get(sample, "status"));
	print_total(out, sample, "send", view->width);
	print_total(out, sample, "receive", view->width);
	if (view->height)
		fprintf(out, "%zu-%zu of %zu by %s; s sorts, arrows scroll, q quits",
			view->first + (total > 0), view->first + json_array_size(rows), total,
			order_name(view->order));
	fputc('\n', out);
	table_print(out, &table, rows);
	json_decref(rows);
	return true;
}
