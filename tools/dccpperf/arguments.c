#include "tools/dccpperf/dccpperf.h"

#include "common/cli.h"

#include <getopt.h>

#define MOST_INTERVALS 100000 /* in one JSON report */

static const char help[] =
	"Usage: dccpperf [OPTION]... dccp://HOST:PORT[?KEY=VALUE&...]\n"
	"       dccpperf --listen [OPTION]... dccp://[HOST]:PORT[?KEY=VALUE&...]\n"
	"Measure the throughput, delay and loss of DCCP between two hosts.\n"
	"\n"
	"The client (defaults in brackets):\n"
	"  -t, --time SECONDS       how long to send [10]\n"
	"  -b, --rate RATE          bit/s of all connections together, as 500k or 2.5G "
	"[unlimited]\n"
	"  -s, --size BYTES         of a datagram [1316]\n"
	"  -R, --reverse            the server sends\n"
	"  -P, --parallel N         connections that carry data, up to 10000 [1]\n"
	"      --idle N             further connections that carry none [0]\n"
	"      --deadline MS        drop what has waited this long to be sent [never]\n"
	"  -i, --interval SECONDS   between lines [1]\n"
	"  -J, --json               print one JSON object at the end instead\n"
	"The server:\n"
	"  -l, --listen             serve clients; with no HOST, on every address\n"
	"  -1, --once               end after the first test\n"
	"      --max-time SECONDS   refuse longer tests [3600]\n"
	"      --max-rate RATE      refuse faster tests [unlimited]\n"
	"      --max-clients N      tests at once [64]\n"
	"      --max-connections N  data connections of all tests together [16384]\n"
	"Either:\n"
	"  -h, --help               show this help\n"
	"  -V, --version            show the version\n"
	"\n"
	"Keys: ccid=2|3|4|live, service=CODE, send_queue=BYTES and more in dccp-options(7).\n"
	"\n"
	"Examples:\n"
	"  dccpperf --listen dccp://:5001\n"
	"  dccpperf dccp://192.0.2.1:5001\n"
	"  dccpperf --reverse --rate 8M --deadline 120 'dccp+udp://192.0.2.1:5001?ccid=3'\n"
	"  dccpperf --parallel 1000 --rate 100M --size 200 --json dccp://192.0.2.1:5001\n"
	"\n"
	"It needs a running dccpd. DCCPD_SOCKET names its socket.\n";

enum long_flag {
	FLAG_IDLE = 256,
	FLAG_DEADLINE,
	FLAG_MAX_TIME, /* the server's, from here on */
	FLAG_MAX_RATE,
	FLAG_MAX_CLIENTS,
	FLAG_MAX_CONNECTIONS,
};

static const struct option flags[] = {
	{ "time", required_argument, NULL, 't' },
	{ "rate", required_argument, NULL, 'b' },
	{ "size", required_argument, NULL, 's' },
	{ "reverse", no_argument, NULL, 'R' },
	{ "parallel", required_argument, NULL, 'P' },
	{ "idle", required_argument, NULL, FLAG_IDLE },
	{ "deadline", required_argument, NULL, FLAG_DEADLINE },
	{ "interval", required_argument, NULL, 'i' },
	{ "json", no_argument, NULL, 'J' },
	{ "listen", no_argument, NULL, 'l' },
	{ "once", no_argument, NULL, '1' },
	{ "max-time", required_argument, NULL, FLAG_MAX_TIME },
	{ "max-rate", required_argument, NULL, FLAG_MAX_RATE },
	{ "max-clients", required_argument, NULL, FLAG_MAX_CLIENTS },
	{ "max-connections", required_argument, NULL, FLAG_MAX_CONNECTIONS },
	{ "help", no_argument, NULL, 'h' },
	{ "version", no_argument, NULL, 'V' },
	{ 0 },
};

static const char *name_of(int flag)
{
	const struct option *option = flags;

	while (option->name && option->val != flag)
		option++;
	return option->name;
}

static bool parse_whole(int flag, unsigned least, unsigned most, uint64_t *field)
{
	char *end;
	long long value = strtoll(optarg, &end, 10);

	if (end == optarg || *end || value < least || value > most) {
		log_error("--%s takes a whole number from %u to %u, not '%s'", name_of(flag), least,
			  most, optarg);
		return false;
	}
	*field = (uint64_t)value;
	return true;
}

static bool parse_time(int flag, double least, nanos unit, nanos *field)
{
	char *end;
	double value = strtod(optarg, &end), most = (double)LONGEST_TEST / (double)unit;

	if (end == optarg || *end || !(value >= least && value <= most)) {
		log_error("--%s takes %s from %g to %.0f, not '%s'", name_of(flag),
			  unit == SECOND ? "seconds" : "milliseconds", least, most, optarg);
		return false;
	}
	*field = (nanos)(value * 1000 + 0.5) * (unit / 1000);
	return true;
}

static bool parse_rate(int flag, uint64_t *field)
{
	char *end;
	double value = strtod(optarg, &end);
	bool has_digits = end != optarg;

	if (*end && strchr("kKMG", *end)) {
		value *= *end == 'G' ? 1e9 : *end == 'M' ? 1e6 : 1e3;
		end++;
	}
	if (strcmp(optarg, "unlimited") == 0) {
		value = 0;
	} else if (!has_digits || *end || !(value == 0 || (value >= 1 && value <= HIGHEST_RATE))) {
		log_error("--%s takes bit/s up to 1000G, as 9600, 500k or 2.5M, not '%s'",
			  name_of(flag), optarg);
		return false;
	}
	*field = (uint64_t)(value + 0.5);
	return true;
}

static bool take_flag(int flag, struct arguments *arguments)
{
	struct test_spec *spec = &arguments->spec;
	struct limits *limits = &arguments->limits;

	switch (flag) {
	case 't':
		return parse_time(flag, 0.01, SECOND, &spec->duration);
	case 'b':
		return parse_rate(flag, &spec->rate);
	case 's':
		return parse_whole(flag, SMALLEST_DATAGRAM, LARGEST_DATAGRAM, &spec->size);
	case 'P':
		return parse_whole(flag, 0, MOST_CONNECTIONS, &spec->busy);
	case FLAG_IDLE:
		return parse_whole(flag, 0, MOST_CONNECTIONS, &spec->idle);
	case FLAG_DEADLINE:
		return parse_time(flag, 0.1, MILLISECOND, &spec->deadline);
	case 'i':
		return parse_time(flag, 0.1, SECOND, &arguments->interval);
	case FLAG_MAX_TIME:
		return parse_time(flag, 0.01, SECOND, &limits->duration);
	case FLAG_MAX_RATE:
		return parse_rate(flag, &limits->rate);
	case FLAG_MAX_CLIENTS:
		return parse_whole(flag, 1, 10000, &limits->clients);
	case FLAG_MAX_CONNECTIONS:
		return parse_whole(flag, 1, 1000000, &limits->connections);
	default:
		spec->flags |= flag == 'R' ? SPEC_REVERSE : 0;
		arguments->json |= flag == 'J';
		arguments->listen |= flag == 'l';
		arguments->once |= flag == '1';
		return flag != '?';
	}
}

/* `misplaced` is a flag of the other role, or 0. */
static bool check(const struct arguments *arguments, int misplaced)
{
	const struct test_spec *spec = &arguments->spec;
	const struct dccp_url *url = arguments->url;

	if (!url || dccp_url_check(url) < 0)
		log_error("%s", dccp_last_error());
	else if (strcmp(dccp_url_scheme(url), "udp") == 0)
		log_error("the URL must be dccp://HOST:PORT or dccp+udp://HOST:PORT");
	else if (misplaced)
		log_error("--%s %s", name_of(misplaced),
			  arguments->listen ? "is for the client to choose" : "needs --listen");
	else if (!arguments->listen && !*dccp_url_host(url))
		log_error("the URL has no host to connect to; name one, or add --listen");
	else if (spec->busy + spec->idle == 0 || spec->busy + spec->idle > MOST_CONNECTIONS)
		log_error("--parallel and --idle must add up to between 1 and %d",
			  MOST_CONNECTIONS);
	else if (arguments->json && spec->duration / arguments->interval > MOST_INTERVALS)
		log_error("--json holds at most %d intervals; raise --interval", MOST_INTERVALS);
	else
		return true;
	return false;
}

int arguments_parse(int argc, char **argv, struct arguments *arguments)
{
	int flag, client_flag = 0, server_flag = 0;

	*arguments = (struct arguments){
		.spec = { .busy = 1, .size = 1316, .duration = 10 * SECOND },
		.interval = SECOND,
		.limits = { .clients = 64, .connections = 16384, .duration = 3600 * SECOND },
	};
	while ((flag = getopt_long(argc, argv, "t:b:s:RP:i:Jl1hV", flags, NULL)) != -1) {
		if (flag == 'h')
			return cli_print(help);
		if (flag == 'V')
			return cli_print("dccpperf " PACKAGE_VERSION "\n");
		if (!take_flag(flag, arguments))
			return cli_bad_usage("dccpperf");
		if (flag == 'l' || flag == '1' || flag >= FLAG_MAX_TIME)
			server_flag = flag;
		else
			client_flag = flag;
	}
	if (argc - optind != 1) {
		log_error("expected one URL, but got %d arguments", argc - optind);
		return cli_bad_usage("dccpperf");
	}
	arguments->url = dccp_url_parse(argv[optind]);
	if (!check(arguments, arguments->listen ? client_flag : server_flag))
		return cli_bad_usage("dccpperf");
	return -1;
}
