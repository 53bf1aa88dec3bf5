#include "proxy/metrics.h"
#include "proxy/process.h"
#include "proxy/secure/passphrase.h"

#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>

#define EXIT_USAGE 2
#define CARRY_ON (-1)

static const char help[] =
	"Usage: dccp-proxy [OPTION]... FROM TO\n"
	"       dccp-proxy [OPTION]... -c FILE\n"
	"Carry UDP over DCCP. Listens at FROM and connects to TO; replies flow back.\n"
	"One is dccp://HOST:PORT, dccp+udp://HOST:PORT or dccp+direct://HOST:PORT.\n"
	"The other is udp://HOST:PORT, - for standard input or output, or DCCP too.\n"
	"HOST is a name, an IPv4 address or [IPv6]; for a listener, none means all.\n"
	"\n"
	"Keys of the DCCP URL, as ?KEY=VALUE&...:\n"
	"  latency=MS       how long a datagram may wait (120; for video, 400 or more)\n"
	"  repair=1         send lost datagrams again, in order; the default for video\n"
	"  media=off        treat MPEG-TS video like any other traffic\n"
	"  playout=1        at the receiver: keep the timing of the sender's input\n"
	"  mode=listen      as TO: send to everyone who calls\n"
	"  mode=connect     as FROM: call the sender, and pull\n"
	"  passphrase=TEXT  encrypt; also passphrase_file=FILE or passphrase_env=NAME\n"
	"  psk_file=FILE    encrypt with a shared key: openssl rand -hex 32 >FILE\n"
	"  cert=, key=, ca= encrypt with certificates\n"
	"  allow=PREFIX,... accept only these callers\n"
	"  framing=plain    for a peer that is not dccp-proxy, with service=CODE\n"
	"  reuse_port=1     share a dccp+direct:// port with other processes\n"
	"  multipath=MODE   use several uplinks: bond, backup or copy; via=IFACE,... picks\n"
	"  ccid=N, max_flows=N and more: see dccp-proxy(1)\n"
	"Keys of the UDP URL: iface=NAME, source=ADDRESS[:PORT], ttl=N, dscp=N and more\n"
	"\n"
	"Options:\n"
	"  -c, --config FILE    run the relays of FILE; SIGHUP reloads it\n"
	"      --check          check the URLs or FILE, and their keys, then exit\n"
	"  -s, --stats SECONDS  print statistics this often\n"
	"      --json           print them as JSON lines (each second by default)\n"
	"      --metrics [ADDRESS:]PORT\n"
	"                       serve them to Prometheus, by default on loopback\n"
	"  -q, --quiet          log only warnings and errors\n"
	"  -h, --help           show this help\n"
	"  -V, --version        show the version\n"
	"\n"
	"Examples:\n"
	"  On the receiving host, hand the stream to a player on UDP port 6000:\n"
	"    dccp-proxy dccp+direct://:7000 udp://127.0.0.1:6000\n"
	"  On the sending host, take it from UDP port 5000:\n"
	"    dccp-proxy -s 1 udp://127.0.0.1:5000 dccp+direct://192.0.2.1:7000\n"
	"    ffmpeg -re -i film.mp4 -c copy -f mpegts udp://127.0.0.1:5000\n"
	"  Or serve it to any number of viewers, who call:\n"
	"    dccp-proxy udp://127.0.0.1:5000 'dccp+direct://:7000?mode=listen'\n"
	"    dccp-proxy 'dccp+direct://192.0.2.2:7000?mode=connect' udp://127.0.0.1:6000\n"
	"  Send a film at its own pace, or any other file whole:\n"
	"    dccp-proxy dccp+direct://:7000 - >copy.ts\n"
	"    dccp-proxy - dccp+direct://192.0.2.1:7000 <film.ts\n"
	"\n"
	"dccp:// and dccp+udp:// need a running dccpd. DCCPD_SOCKET names its socket.\n";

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

static int read_seconds(const char *text, double *seconds)
{
	char *end;

	*seconds = strtod(text, &end);
	if (!*end && *seconds >= STATS_LEAST_SECONDS && *seconds <= STATS_MOST_SECONDS)
		return CARRY_ON;
	log_error("--stats must be seconds from %g to %d, not '%s'", STATS_LEAST_SECONDS,
		  STATS_MOST_SECONDS, text);
	return bad_usage();
}

static int read_metrics(const char *text, struct arguments *arguments)
{
	struct sockaddr_storage unused;

	arguments->metrics = text;
	if (metrics_parse_endpoint(text, &unused))
		return CARRY_ON;
	log_error("--metrics must be " METRICS_ENDPOINT_FORM ", not '%s'", text);
	return bad_usage();
}

/* Every user can read a command line. A URL that is cut short here is still too long to pass. */
static const char *take_url(char *argument, char copy[PROCESS_URL_SIZE + 1])
{
	(void)snprintf(copy, PROCESS_URL_SIZE + 1, "%s", argument);
	passphrase_hide(argument);
	return copy;
}

/* A URL that has strayed into a flag, or into the place of its value, is quoted in the error. */
static void hide_stray_passphrase(char *argument)
{
	if (argument && strstr(argument, "://"))
		(void)passphrase_cut(argument);
}

/* Returns CARRY_ON, or the exit status. */
static int read_flag(int flag, struct arguments *arguments)
{
	hide_stray_passphrase(optarg);
	switch (flag) {
	case 'c':
		arguments->path = optarg;
		return CARRY_ON;
	case 'k':
		arguments->only_checks = true;
		return CARRY_ON;
	case 's':
		return read_seconds(optarg, &arguments->stats_seconds);
	case 'j':
		arguments->json = true;
		return CARRY_ON;
	case 'm':
		return read_metrics(optarg, arguments);
	case 'p': /* or else getopt would repeat it in its message */
		log_error("a passphrase is a key of the DCCP URL, as in ?passphrase=TEXT");
		return bad_usage();
	case 'q':
		arguments->is_quiet = true;
		return CARRY_ON;
	case 'h':
		return print(help);
	case 'V':
		return print("dccp-proxy " PACKAGE_VERSION "\n");
	default:
		return bad_usage();
	}
}

static int read_arguments(int argc, char **argv, struct arguments *arguments)
{
	static const struct option flags[] = {
		{ "config", required_argument, NULL, 'c' },
		{ "check", no_argument, NULL, 'k' },
		{ "stats", required_argument, NULL, 's' },
		{ "json", no_argument, NULL, 'j' },
		{ "quiet", no_argument, NULL, 'q' },
		{ "help", no_argument, NULL, 'h' },
		{ "version", no_argument, NULL, 'V' },
		{ "metrics", required_argument, NULL, 'm' },
		{ "passphrase", optional_argument, NULL, 'p' },
		{ 0 },
	};
	static char from[PROCESS_URL_SIZE + 1], to[PROCESS_URL_SIZE + 1];
	int flag;

	for (int i = 1; i < argc; i++)
		if (argv[i][0] == '-')
			hide_stray_passphrase(argv[i]);
	while ((flag = getopt_long(argc, argv, "c:s:qhV", flags, NULL)) != -1) {
		int status = read_flag(flag, arguments);

		if (status != CARRY_ON)
			return status;
	}
	if (argc - optind != (arguments->path ? 0 : 2)) {
		log_error("expected either two URLs, FROM and TO, or -c FILE");
		return bad_usage();
	}
	if (!arguments->path) {
		arguments->from = take_url(argv[optind], from);
		arguments->to = take_url(argv[optind + 1], to);
	}
	return CARRY_ON;
}

static int list_relays(const struct process_config *wanted)
{
	for (size_t i = 0; i < wanted->relay_count; i++) {
		const struct relay_config *config = wanted->relays[i].config;
		const struct end_url *end = &config->end, *dccp = &config->dccp;

		printf("%s%s%s -> %s\n", config->name, *config->name ? ": " : "",
		       (end->listens ? end : dccp)->name, (end->listens ? dccp : end)->name);
	}
	return print("");
}

int main(int argc, char **argv)
{
	struct arguments arguments = { 0 };
	struct process_config *wanted;
	bool is_usage;
	int status;

	log_init("dccp-proxy");
	status = read_arguments(argc, argv, &arguments);
	if (status != CARRY_ON)
		return status;
	wanted = process_config_read(&arguments, &is_usage);
	if (!wanted)
		return is_usage ? bad_usage() : EXIT_FAILURE;
	if (!arguments.only_checks)
		return process_run(&arguments, wanted) ? EXIT_SUCCESS : EXIT_FAILURE;
	status = list_relays(wanted);
	process_config_free(wanted);
	return status;
}
