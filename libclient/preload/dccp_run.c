/* dccp-run: checks what it can, names the library in LD_PRELOAD, and becomes the program. */
#include "common/cli.h"
#include "libclient/ipc.h"
#include "libclient/preload/environment.h"
#include "libclient/preload/locate.h"

#include <getopt.h>
#include <unistd.h>

#define EXIT_CANNOT_RUN 126 /* as a shell has them */
#define EXIT_NOT_FOUND 127
#define GO_ON (-1)

static const char usage[] =
	"Usage: dccp-run [OPTION]... PROGRAM [ARGUMENT]...\n"
	"Runs a program that was written for Linux's DCCP sockets, on dccpd.\n"
	"\n"
	"  -u, --udp[=PORT]        connect by DCCP in UDP, to the peer's UDP port 6511 or PORT\n"
	"  -o, --option KEY=VALUE  start each socket with this option of dccp-options(7)\n"
	"  -v, --verbose           explain on standard error whatever dccpd refuses\n"
	"  -h, --help              show this help\n"
	"  -V, --version           show the version\n"
	"\n"
	"Examples:\n"
	"  dccp-run vlc dccp://192.0.2.1:5004\n"
	"  dccp-run --udp -o ccid=3 python3 client.py\n";

/* Adds to a variable that holds a list. */
static bool extend(const char *variable, const char *separator, const char *item)
{
	const char *before = getenv(variable);
	char *after;
	bool done;

	if (!before || !*before)
		before = separator = "";
	done = asprintf(&after, "%s%s%s", before, separator, item) >= 0;
	if (done) {
		done = setenv(variable, after, 1) == 0;
		free(after);
	}
	if (!done)
		log_error("cannot set %s: out of memory", variable);
	return done;
}

static bool choose_udp(const char *port)
{
	char setting[64];

	if (port)
		(void)snprintf(setting, sizeof(setting), "udp_port=%s", port);
	else
		(void)snprintf(setting, sizeof(setting), "udp_port=%d", DCCP_UDP_PORT);
	return extend(OPTIONS_VARIABLE, "&", setting);
}

/* Returns GO_ON or an exit status. */
static int read_arguments(int argc, char **argv)
{
	static const struct option flags[] = {
		{ "udp", optional_argument, NULL, 'u' }, { "option", required_argument, NULL, 'o' },
		{ "verbose", no_argument, NULL, 'v' },	 { "help", no_argument, NULL, 'h' },
		{ "version", no_argument, NULL, 'V' },	 { 0 },
	};
	struct socket_options options = { 0 };
	uint64_t set = 0;
	bool well = true;

	for (int flag; well && (flag = getopt_long(argc, argv, "+uo:vhV", flags, NULL)) != -1;) {
		if (flag == 'u')
			well = choose_udp(optarg);
		else if (flag == 'o')
			well = extend(OPTIONS_VARIABLE, "&", optarg);
		else if (flag == 'v')
			well = setenv(VERBOSE_VARIABLE, "1", 1) == 0;
		else if (flag == 'h')
			return cli_print(usage);
		else if (flag == 'V')
			return cli_print("dccp-run " PACKAGE_VERSION "\n");
		else
			return cli_bad_usage("dccp-run");
	}
	if (!well)
		return EXIT_FAILURE;
	if (environment_options(&options, &set) < 0)
		log_error("%s", dccp_last_error());
	else if (optind == argc)
		log_error("name a program to run");
	else
		return GO_ON;
	return cli_bad_usage("dccp-run");
}

/* ld.so(8): LD_PRELOAD is split at spaces and colons, and LD_LIBRARY_PATH at (semi)colons. */
static bool preload(char *library)
{
	char *slash = strrchr(library, '/');

	if (!strpbrk(library, " :"))
		return extend("LD_PRELOAD", ":", library);
	if (!slash || strpbrk(library, ":;")) {
		log_error("cannot preload %s; install it under a path without ':' or ';'", library);
		return false;
	}
	*slash = '\0';
	return extend("LD_LIBRARY_PATH", ":", library) && extend("LD_PRELOAD", ":", slash + 1);
}

/* The program itself could only say "Network is down". */
static bool daemon_answers(void)
{
	static const struct wire_request request = { .version = WIRE_VERSION,
						     .operation = WIRE_OP_DEFAULTS };
	uint8_t bytes[WIRE_CONTROL_MAX];
	struct wire_writer message = WIRE_WRITER(bytes);
	struct sockaddr_un daemon;

	WIRE_PUT(&message, WIRE_REQUEST, &request);
	if (ipc_locate(&daemon) == 0 && ipc_ask(&daemon, &message, ipc_deadline()) == 0)
		return true;
	log_error("%s", dccp_last_error());
	return false;
}

int main(int argc, char **argv)
{
	char library[PATH_MAX];
	int status;

	log_init("dccp-run");
	status = read_arguments(argc, argv);
	if (status != GO_ON)
		return status;
	if (!locate_library(library) || !preload(library) || !daemon_answers())
		return EXIT_FAILURE;
	(void)execvp(argv[optind], argv + optind);
	log_error("cannot run %s: %s", argv[optind], strerror(errno));
	return errno == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN;
}
