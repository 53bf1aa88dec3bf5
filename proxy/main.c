#include "common/log.h"
#include "common/macros.h"
#include "proxy/relay.h"

#include <getopt.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>

#define EXIT_USAGE 2

static const char help[] =
	"Usage: dccp-proxy [OPTION]... FROM TO\n"
	"Carry UDP over DCCP. Listens at FROM and connects to TO; replies flow back.\n"
	"One is udp://HOST:PORT and the other dccp://HOST:PORT[?KEY=VALUE&...].\n"
	"HOST is a name, an IPv4 address or [IPv6]; in FROM, none means every address.\n"
	"\n"
	"Keys of the DCCP URL:\n"
	"  latency=MS       drop a datagram that has waited this long to leave\n"
	"                   (120; a listener follows its caller)\n"
	"  idle_timeout=MS  close a flow that has been silent this long (60000)\n"
	"  max_flows=N      serve at most this many UDP sources or callers (1024)\n"
	"  ccid=N, service=CODE and the other socket options; see dccp-proxy(1)\n"
	"\n"
	"Options:\n"
	"  -q, --quiet      log only warnings and errors\n"
	"  -h, --help       show this help\n"
	"  -V, --version    show the version\n"
	"\n"
	"Examples:\n"
	"  On the receiving host, hand the stream to a player on UDP port 6000:\n"
	"    dccp-proxy dccp://:7000 udp://127.0.0.1:6000\n"
	"  On the sending host, take it from UDP port 5000:\n"
	"    dccp-proxy udp://127.0.0.1:5000 'dccp://192.0.2.1:7000?latency=200'\n"
	"    ffmpeg -re -i film.mp4 -c copy -f mpegts udp://127.0.0.1:5000\n"
	"\n"
	"Each host needs a running dccpd. DCCPD_SOCKET names its socket.\n";

struct process {
	struct event_base *base;
	struct relay *relay;
	bool is_stopping;
};

static int print(const char *text)
{
	if (fputs(text, stdout) != EOF && fflush(stdout) == 0)
		return EXIT_SUCCESS;
	log_error("cannot write to standard output");
	return EXIT_FAILURE;
}

static int bad_usage(void)
{
	(void)fputs("Try 'dccp-proxy --help'.\n", stderr);
	return EXIT_USAGE;
}

static void leave_loop(void *argument)
{
	struct process *process = argument;

	(void)event_base_loopbreak(process->base);
}

/* The first signal lets the flows finish; a second does not wait for them. */
static void on_signal(evutil_socket_t number, short what, void *argument)
{
	struct process *process = argument;

	(void)number, (void)what;
	if (process->is_stopping)
		leave_loop(process);
	else
		relay_stop(process->relay, leave_loop, process);
	process->is_stopping = true;
}

/* A flow takes a few descriptors, and the usual soft limit is only there for select(). */
static void raise_file_limit(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
		limit.rlim_cur = limit.rlim_max;
		(void)setrlimit(RLIMIT_NOFILE, &limit); /* fewer flows still work */
	}
}

static bool serve(struct process *process, const struct relay_config *config)
{
	struct counters totals;
	bool ran;

	process->relay = relay_start(process->base, config);
	if (!process->relay)
		return false;
	ran = event_base_dispatch(process->base) == 0;
	if (!ran)
		log_error("the event loop failed");
	relay_free(process->relay, &totals);
	counters_log(&totals);
	return ran;
}

static bool run(const struct relay_config *config)
{
	static const int stop_signals[] = { SIGTERM, SIGINT };
	struct event *events[ARRAY_SIZE(stop_signals)] = { 0 };
	struct process process = { .base = event_base_new() };
	bool ok = process.base && signal(SIGPIPE, SIG_IGN) != SIG_ERR;

	for (size_t i = 0; ok && i < ARRAY_SIZE(events); i++) {
		events[i] = evsignal_new(process.base, stop_signals[i], on_signal, &process);
		ok = events[i] && evsignal_add(events[i], NULL) == 0;
	}
	if (ok)
		ok = serve(&process, config);
	else
		log_error("cannot set up the event loop: out of memory or descriptors");

	for (size_t i = 0; i < ARRAY_SIZE(events) && events[i]; i++)
		event_free(events[i]);
	if (process.base)
		event_base_free(process.base);
	return ok;
}

int main(int argc, char **argv)
{
	static const struct option options[] = {
		{ "quiet", no_argument, NULL, 'q' },
		{ "help", no_argument, NULL, 'h' },
		{ "version", no_argument, NULL, 'V' },
		{ 0 },
	};
	struct relay_config config;
	int option, status;

	log_init("dccp-proxy");
	while ((option = getopt_long(argc, argv, "qhV", options, NULL)) != -1) {
		if (option == 'h')
			return print(help);
		if (option == 'V')
			return print("dccp-proxy " PACKAGE_VERSION "\n");
		if (option != 'q')
			return bad_usage();
		log_set_level(LOG_LEVEL_WARNING);
	}
	if (argc - optind != 2) {
		log_error("expected two URLs, FROM and TO, but got %d", argc - optind);
		return bad_usage();
	}

	raise_file_limit();
	if (!relay_config_parse(&config, argv[optind], argv[optind + 1]))
		status = bad_usage();
	else
		status =
			relay_config_resolve(&config) && run(&config) ? EXIT_SUCCESS : EXIT_FAILURE;
	relay_config_release(&config);
	return status;
}
