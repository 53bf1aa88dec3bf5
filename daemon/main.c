/* dccpd's command line. */
#include "common/descriptors.h"
#include "daemon/loop.h"

#include <errno.h>
#include <getopt.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define EXIT_USAGE 2
#define GO_ON (-1)
#define SEE_HELP "; see 'dccpd --help'"

static const char help[] =
	"Usage: dccpd [-c FILE] [--check] [--socket PATH] [--user USER]\n"
	"             [--address IP]... [--host] [--udp [IP:]PORT]...\n"
	"\n"
	"Speaks DCCP (RFC 4340) for the programs that use libdccp. Stays in the foreground.\n"
	"\n"
	"  -c, --config FILE  read settings from FILE\n"
	"                     (default " DEFAULT_FILE ", if it exists)\n"
	"      --check        check the settings and exit, changing nothing\n"
	"      --socket PATH  where programs find the daemon\n"
	"                     (default $DCCPD_SOCKET, or " WIRE_DEFAULT_PATH ", or for an\n"
	"                     ordinary user $XDG_RUNTIME_DIR/" WIRE_USER_PATH ")\n"
	"      --user USER    whom to run as once the links are open, if started as root\n"
	"                     (default " DEFAULT_USER ")\n"
	"      --address IP   an unused IPv4 or IPv6 address for the daemon, which it routes to\n"
	"                     its TUN device; needs CAP_NET_ADMIN\n"
	"      --host         native DCCP on this host's own addresses; needs CAP_NET_RAW\n"
	"      --udp [IP:]PORT\n"
	"                     DCCP in UDP (dccp+udp://), which crosses NAT and needs no\n"
	"                     privilege; peers expect port 6511, and 0 takes any\n"
	"  -h, --help         show this help\n"
	"  -V, --version      show the version\n"
	"\n"
	"Examples:\n"
	"  dccpd                                            for programs on this host only\n"
	"  dccpd --address 192.0.2.1 --address 2001:db8::1  other hosts route these to this one\n"
	"  dccpd --host --udp 6511                          a server, for clients of both kinds\n"
	"  dccpd --udp 0                                    a client, as an ordinary user\n"
	"  dccpd -c dccpd.conf --check                      before a restart or a reload\n"
	"\n"
	"Only the links named are opened; with none, a TUN device at " DEFAULT_ADDRESS ".\n"
	"SIGHUP reloads the file. See dccpd(8) and dccpd.conf(5).\n";

struct flags {
	struct sources sources;
	bool check;
};

enum {
	FLAG_CHECK = 256,
	FLAG_SOCKET,
	FLAG_USER,
	FLAG_ADDRESS,
	FLAG_HOST,
	FLAG_UDP
};

static const struct option long_flags[] = {
	{ "config", required_argument, NULL, 'c' },
	{ "check", no_argument, NULL, FLAG_CHECK },
	{ "socket", required_argument, NULL, FLAG_SOCKET },
	{ "user", required_argument, NULL, FLAG_USER },
	{ "address", required_argument, NULL, FLAG_ADDRESS },
	{ "host", no_argument, NULL, FLAG_HOST },
	{ "udp", required_argument, NULL, FLAG_UDP },
	{ "help", no_argument, NULL, 'h' },
	{ "version", no_argument, NULL, 'V' },
	{ 0 },
};

/* Those that return an int give an exit status, or GO_ON. */

static int print(const char *text)
{
	if (fputs(text, stdout) != EOF && fflush(stdout) == 0)
		return EXIT_SUCCESS;
	log_error("cannot write to standard output: %s", strerror(errno));
	return EXIT_FAILURE;
}

static int add_address(struct address_set *addresses, const char *text)
{
	struct ip_address address;
	const char *wrong = configuration_parse_address(text, &address);

	if (wrong) {
		log_error("--address '%s': %s", text, wrong);
		return EXIT_USAGE;
	}
	if (addresses->count == ADDRESS_SET_LIMIT) {
		log_error("--address '%s': at most %d addresses can be given", text,
			  ADDRESS_SET_LIMIT);
		return EXIT_USAGE;
	}
	addresses->items[addresses->count++] = address;
	return GO_ON;
}

static int add_udp(struct udp_endpoints *endpoints, const char *text)
{
	struct udp_endpoint endpoint;
	const char *wrong = configuration_parse_udp(text, &endpoint);

	if (wrong) {
		log_error("--udp '%s': %s", text, wrong);
		return EXIT_USAGE;
	}
	if (endpoints->count == UDP_LINK_LIMIT) {
		log_error("--udp '%s': at most %d ports can be given", text, UDP_LINK_LIMIT);
		return EXIT_USAGE;
	}
	endpoints->items[endpoints->count++] = endpoint;
	return GO_ON;
}

static int set_user(struct sources *sources, const char *text)
{
	const char *wrong = configuration_check_user(text);

	if (wrong) {
		log_error("--user '%s': %s", text, wrong);
		return EXIT_USAGE;
	}
	sources->user = text;
	return GO_ON;
}

static int take_flag(struct flags *flags, int flag, const char *word)
{
	switch (flag) {
	case 'c':
		flags->sources.file = optarg;
		return GO_ON;
	case FLAG_CHECK:
		flags->check = true;
		return GO_ON;
	case FLAG_SOCKET:
		flags->sources.socket = optarg;
		return GO_ON;
	case FLAG_USER:
		return set_user(&flags->sources, optarg);
	case FLAG_ADDRESS:
		return add_address(&flags->sources.addresses, optarg);
	case FLAG_HOST:
		flags->sources.host = true;
		return GO_ON;
	case FLAG_UDP:
		return add_udp(&flags->sources.udp, optarg);
	case 'h':
		return print(help);
	case 'V':
		return print("dccpd " PACKAGE_VERSION "\n");
	case ':':
		log_error("%s needs a value" SEE_HELP, word);
		return EXIT_USAGE;
	default:
		log_error("unknown flag '%s'" SEE_HELP, word);
		return EXIT_USAGE;
	}
}

static int parse_flags(int argc, char **argv, struct flags *flags)
{
	int status = GO_ON;

	while (status == GO_ON && optind < argc) {
		const char *word = argv[optind];
		int flag = getopt_long(argc, argv, "+:c:hV", long_flags, NULL);

		if (flag == -1)
			break;
		status = take_flag(flags, flag, word);
	}
	if (status == GO_ON && optind < argc) {
		log_error("unexpected argument '%s'" SEE_HELP, argv[optind]);
		return EXIT_USAGE;
	}
	return status;
}

static int find_socket(struct sources *sources)
{
	const size_t longest = sizeof(((struct configuration *)NULL)->socket) - 1;
	const char *flag = sources->socket, *variable = getenv("DCCPD_SOCKET");

	if (!flag && variable && variable[0])
		sources->socket = variable;
	if (!sources->socket || (sources->socket[0] && strlen(sources->socket) <= longest))
		return GO_ON;
	log_error("%s: expected a path of 1 to %zu bytes", flag ? "--socket" : "DCCPD_SOCKET",
		  longest);
	return EXIT_USAGE;
}

int main(int argc, char **argv)
{
	struct flags flags = { .sources.is_ordinary_user = geteuid() != 0 };
	struct configuration configuration;
	char error[SETTINGS_ERROR_SIZE];
	int status;

	log_init("dccpd");
	status = parse_flags(argc, argv, &flags);
	if (status == GO_ON)
		status = find_socket(&flags.sources);
	if (status != GO_ON)
		return status;
	sources_find_file(&flags.sources);
	if (!sources_load(&flags.sources, &configuration, error)) {
		log_error("%s", error);
		return EXIT_FAILURE;
	}
	if (flags.check) {
		log_info("%s is valid", sources_name(&flags.sources));
		return EXIT_SUCCESS;
	}

	log_set_level(configuration.log_level);
	descriptors_raise_limit();
	(void)signal(SIGPIPE, SIG_IGN); /* the reader of our log may go first */
	return loop_run(&flags.sources, &configuration) ? EXIT_SUCCESS : EXIT_FAILURE;
}
