#include "tools/dccpcat/dccpcat.h"

#include "common/cli.h"

#include <getopt.h>

#define DEFAULT_WAIT_MS 1000
#define LONGEST_WAIT_MS (24L * 60 * 60 * 1000)

static const char help[] =
	"Usage: dccpcat [OPTION]... dccp://HOST:PORT[?KEY=VALUE&...]\n"
	"Send each line of input as a DCCP datagram, and write datagrams to output unchanged.\n"
	"\n"
	"Options:\n"
	"  -l, --listen     wait for one client; with no HOST, on every address\n"
	"  -e, --echo       send datagrams back instead; with --listen, to many clients at once\n"
	"  -w, --wait MS    at the end of input, close after this much silence (1000)\n"
	"  -h, --help       show this help\n"
	"  -V, --version    show the version\n"
	"\n"
	"Keys: service=CODE (0), ccid=N, connect_timeout=MS and more in dccp-options(7).\n"
	"\n"
	"Examples:\n"
	"  dccpcat --listen --echo dccp://:7000\n"
	"  echo hello | dccpcat dccp://192.0.2.1:7000\n"
	"  dccpcat --listen 'dccp://:7001?service=SC:LOGS' </dev/null >received.txt\n"
	"\n"
	"It needs a running dccpd. DCCPD_SOCKET names its socket.\n";

struct arguments {
	bool listen, echo;
	unsigned wait_ms;
};

int receive_batch(struct dccp_socket *socket, struct dccp_message messages[DCCP_BATCH])
{
	static char buffers[DCCP_BATCH][LARGEST_DATAGRAM];

	for (size_t i = 0; i < DCCP_BATCH; i++)
		messages[i] =
			(struct dccp_message){ .data = buffers[i], .capacity = sizeof(buffers[i]) };
	return dccp_recv_batch(socket, messages, DCCP_BATCH);
}

static bool parse_wait(const char *text, unsigned *wait_ms)
{
	char *end;
	long value = strtol(text, &end, 10);

	if (end == text || *end || value < 0 || value > LONGEST_WAIT_MS) {
		log_error("--wait takes milliseconds from 0 to %ld, not '%s'", LONGEST_WAIT_MS,
			  text);
		return false;
	}
	*wait_ms = (unsigned)value;
	return true;
}

static bool check_url(const struct dccp_url *url, const struct arguments *arguments)
{
	if (!url || dccp_url_check(url) < 0)
		log_error("%s", dccp_last_error());
	else if (strcmp(dccp_url_scheme(url), "udp") == 0)
		log_error("the URL must be dccp://HOST:PORT; dccp-proxy carries udp://");
	else if (!arguments->listen && !*dccp_url_host(url))
		log_error("the URL has no host to connect to; name one, or add --listen");
	else
		return true;
	return false;
}

static struct dccp_socket *accept_one(const struct dccp_url *url)
{
	struct dccp_socket *listener = dccp_listen_url(url, 0), *socket = NULL;

	if (listener)
		socket = dccp_accept(listener, DCCP_ASYNC);
	dccp_close(listener);
	return socket;
}

static bool run(const struct dccp_url *url, const struct arguments *arguments)
{
	struct dccp_socket *socket;

	if (!arguments->listen)
		socket = dccp_connect_url(url, DCCP_ASYNC);
	else if (arguments->echo)
		socket = dccp_listen_url(url, DCCP_ASYNC);
	else
		socket = accept_one(url);
	if (!socket) {
		log_error("%s", dccp_last_error());
		return false;
	}
	return arguments->echo ? echo_run(socket, arguments->listen)
			       : pipe_run(socket, arguments->listen, arguments->wait_ms);
}

int main(int argc, char **argv)
{
	static const struct option options[] = {
		{ "listen", no_argument, NULL, 'l' },	  { "echo", no_argument, NULL, 'e' },
		{ "wait", required_argument, NULL, 'w' }, { "help", no_argument, NULL, 'h' },
		{ "version", no_argument, NULL, 'V' },	  { 0 },
	};
	struct arguments arguments = { .wait_ms = DEFAULT_WAIT_MS };
	struct dccp_url *url;
	int option, status;

	log_init("dccpcat");
	while ((option = getopt_long(argc, argv, "lew:hV", options, NULL)) != -1) {
		if (option == 'h')
			return cli_print(help);
		if (option == 'V')
			return cli_print("dccpcat " PACKAGE_VERSION "\n");
		if (option == 'l')
			arguments.listen = true;
		else if (option == 'e')
			arguments.echo = true;
		else if (option != 'w' || !parse_wait(optarg, &arguments.wait_ms))
			return cli_bad_usage("dccpcat");
	}
	if (argc - optind != 1) {
		log_error("expected one URL, but got %d arguments", argc - optind);
		return cli_bad_usage("dccpcat");
	}
	url = dccp_url_parse(argv[optind]);
	if (check_url(url, &arguments))
		status = run(url, &arguments) ? EXIT_SUCCESS : EXIT_FAILURE;
	else
		status = cli_bad_usage("dccpcat");
	dccp_url_free(url);
	return status;
}
