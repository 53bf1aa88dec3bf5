#include "tools/dccpctl/top.h"

#include "tools/dccpctl/filter.h"
#include "tools/dccpctl/format.h"
#include "tools/dccpctl/interrupt.h"

#include <dccp.h>

struct top {
	struct filter filter;
	struct view view;
	uint64_t interval, count;
	json_t *sample; /* NULL after a problem */
	nanos taken, due;
	bool has_quit;
};

static bool take_sample(struct top *top)
{
	nanos now = dccp_now();
	json_t *status = ask_daemon(json_pack("{s:s}", "command", "status")), *sample = NULL;

	if (status)
		sample = json_pack("{s:o, s:o}", "status", status, "connections",
				   fetch_connections(&top->filter));
	if (sample && !rates_derive(sample, top->sample, now - top->taken)) {
		json_decref(sample);
		sample = NULL;
	}
	json_decref(top->sample);
	top->sample = sample;
	top->taken = now;
	/* From its end, so that a long list leaves the daemon and the keyboard their turns. */
	top->due = dccp_now() + top->interval;
	return sample != NULL;
}

/* The keys work on the last sample while the next is due. */
static bool wait_on_screen(void *context, struct pollfd *answer, nanos deadline)
{
	struct top *top = context;

	top->has_quit = !screen_wait(&top->view, answer->fd, deadline);
	if (!top->has_quit && top->sample && poll(answer, 1, 0) == 0)
		(void)screen_show(&top->view, top->sample); /* a failure will recur, and be told */
	return !top->has_quit;
}

/* It outlasts a restart of the daemon. */
static int run_on_screen(struct top *top)
{
	bool shown = true;

	set_waiter((struct waiter){ wait_on_screen, top });
	while (!top->has_quit && (shown = screen_show(&top->view, top->sample)) && top->count > 0 &&
	       screen_wait(&top->view, -1, top->due)) {
		if (dccp_now() >= top->due) {
			take_sample(top);
			top->count--;
		}
	}
	screen_close();
	return shown ? EXIT_SUCCESS : report_problem();
}

static bool print_as_json(const struct top *top)
{
	json_t *line = json_copy(top->sample);
	bool printed =
		json_object_set_new(line, "connections",
				    view_select(top->sample, top->view.order, 0, SIZE_MAX)) == 0 &&
		print_json(stdout, line, false);

	json_decref(line);
	return printed;
}

static int run_in_batch(struct top *top, bool json)
{
	for (; top->count > 0; top->count--) {
		bool printed;

		sleep_until(top->due);
		if (interrupts())
			break;
		if (!take_sample(top))
			return interrupts() ? EXIT_SUCCESS : report_problem();
		printed =
			json ? print_as_json(top)
			     : view_print(stdout, &top->view, top->sample) && putchar('\n') != EOF;
		if (cli_flush() != EXIT_SUCCESS)
			return EXIT_FAILURE;
		if (!printed)
			return report_problem();
	}
	return EXIT_SUCCESS;
}

static bool parse_order(const char *name, size_t *order)
{
	for (*order = 0; order_name(*order); ++*order)
		if (!name || strcmp(name, order_name(*order)) == 0)
			return true;
	log_error("--sort takes rate, rtt, loss, queued or id, not '%s'", name);
	return false;
}

static int run(const struct call *call)
{
	struct top top = { .interval = SECOND, .count = UINT64_MAX };
	bool json = call_value(call, "json") != NULL;
	int status;

	if (!filter_parse(&top.filter, call) || !call_seconds(call, "interval", &top.interval) ||
	    !call_number(call, "count", 1, INT64_MAX, &top.count) ||
	    !parse_order(call_value(call, "sort"), &top.view.order))
		return EXIT_USAGE;
	if (!take_sample(&top))
		return report_problem();
	interrupts_catch();
	if (!json && !call_value(call, "batch") && screen_open())
		status = run_on_screen(&top);
	else
		status = run_in_batch(&top, json);
	json_decref(top.sample);
	return status;
}

const struct command top_command = {
	.name = "top",
	.operands = "",
	.summary = "watch the connections' rates, live",
	.examples = "  dccpctl top --port 7000\n"
		    "  dccpctl top --json -i 10 >> rates.jsonl\n",
	.flags =
		(const struct flag[]){
			{ "interval", 'i', "SECONDS", "between updates; 1 by default" },
			{ "count", 'c', "N", "stop after N updates" },
			{ "sort", 0, "ORDER", "rate, rtt, loss, queued or id" },
			{ "batch", 'b', NULL, "print update after update, as into a pipe" },
			{ 0 },
		},
	.takes_filters = true,
	.run = run,
};
