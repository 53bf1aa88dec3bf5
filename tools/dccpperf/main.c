#include "tools/dccpperf/dccpperf.h"

#include "common/cli.h"
#include "common/descriptors.h"
#include "common/macros.h"

#include <signal.h>

bool run_loop(struct event_base *base, event_callback_fn on_signal, void *context)
{
	struct event *signals[] = { evsignal_new(base, SIGINT, on_signal, context),
				    evsignal_new(base, SIGTERM, on_signal, context) };
	bool good = true;

	for (size_t i = 0; i < ARRAY_SIZE(signals); i++)
		good = good && signals[i] && event_add(signals[i], NULL) == 0;
	good = good && event_base_dispatch(base) == 0;
	for (size_t i = 0; i < ARRAY_SIZE(signals); i++)
		event_discard(signals[i]);
	if (!good)
		log_error("the event loop failed");
	return good;
}

static struct event_base *precise_event_base(void)
{
	struct event_config *config = event_config_new();
	struct event_base *base = NULL;

	if (!config)
		return NULL;
	if (event_config_set_flag(config, EVENT_BASE_FLAG_PRECISE_TIMER |
						  EVENT_BASE_FLAG_NO_CACHE_TIME) == 0)
		base = event_base_new_with_config(config);
	event_config_free(config);
	return base;
}

static int run(const struct arguments *arguments)
{
	struct event_base *base = precise_event_base();
	bool good;

	if (!base) {
		log_error("cannot make an event loop");
		return EXIT_FAILURE;
	}
	descriptors_raise_limit();
	good = arguments->listen ? server_run(base, arguments) : client_run(base, arguments);
	event_base_free(base);
	return good ? cli_flush() : EXIT_FAILURE;
}

int main(int argc, char **argv)
{
	struct arguments arguments;
	int status;

	log_init("dccpperf");
	status = arguments_parse(argc, argv, &arguments);
	if (status < 0)
		status = run(&arguments);
	dccp_url_free(arguments.url);
	return status;
}
