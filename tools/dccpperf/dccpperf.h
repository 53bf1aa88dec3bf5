/* The two roles. Each runs the event loop to its end, and logs why if it returns false. */
#ifndef DCCPPERF_H
#define DCCPPERF_H

#include "tools/dccpperf/stream.h"

struct arguments {
	struct dccp_url *url;
	bool listen;

	struct test_spec spec;
	nanos interval;
	bool json;

	struct limits limits;
	bool once;
};

/* Returns -1 to go on, or else the exit status. */
int arguments_parse(int argc, char **argv, struct arguments *arguments);

bool client_run(struct event_base *base, const struct arguments *arguments);
bool server_run(struct event_base *base, const struct arguments *arguments);

/* Runs the loop, with SIGINT and SIGTERM going to the callback. */
bool run_loop(struct event_base *base, event_callback_fn on_signal, void *context);

#endif
