/* Each probe is a whole handshake through the daemon, and is closed as soon as it is open. */
#include "tools/dccpctl/dccpctl.h"

#include "common/address.h"
#include "tools/dccpctl/format.h"
#include "tools/dccpctl/interrupt.h"

#include <dccp.h>
#include <math.h>
#include <netdb.h>
#include <strings.h>

#define MAX_KEPT 10000 /* probes in the JSON; the summary counts them all */

struct ping {
	struct dccp_url *url;
	const struct addrinfo *address;
	char peer[ENDPOINT_TEXT_SIZE];
	uint64_t count, interval, timeout;
	bool quiet;
	json_t *probes; /* NULL unless they are wanted as JSON */

	json_int_t sent, opened, refused;
	double least, most, sum, sum_of_squares; /* microseconds, of those that were answered */
};

/* ---- One probe ---- */

/* Sets up a connect. The URL comes last, so that its connect_timeout wins. */
static struct dccp_socket *prepare(const struct ping *ping)
{
	struct dccp_socket *socket = dccp_open(DCCP_ASYNC);

	if (socket && (dccp_set_option(socket, DCCP_OPT_CONNECT_TIMEOUT,
				       (int64_t)(ping->timeout / MILLISECOND)) < 0 ||
		       dccp_url_apply(ping->url, socket) < 0)) {
		dccp_close(socket);
		return NULL;
	}
	return socket;
}

/* One handshake with one address. */
struct attempt {
	const struct addrinfo *address;
	struct dccp_socket *socket;
	nanos started, ended;
	int error;     /* 0 if it opened, and EINPROGRESS after an interrupt */
	bool is_tried; /* by the daemon; if not, the failure says nothing of the peer */
	char why[CELL_SIZE];
};

/* Returns 0 or an errno. The daemon keeps the time, so only a silent one misses the deadline. */
static int await_outcome(struct attempt *attempt)
{
	struct pollfd watch = { .fd = dccp_fd(attempt->socket), .events = POLLOUT };
	int64_t timeout = 0;
	nanos deadline;

	(void)dccp_get_option(attempt->socket, DCCP_OPT_CONNECT_TIMEOUT, &timeout); /* it is set */
	deadline = attempt->started + (nanos)timeout * MILLISECOND + DAEMON_TIMEOUT;
	while (dccp_connect_result(attempt->socket) < 0) {
		if (errno != EINPROGRESS || interrupts() || dccp_now() >= deadline)
			return errno;
		(void)wait_for(&watch, 1, deadline);
	}
	return 0;
}

static struct attempt shake_hands(const struct ping *ping, const struct addrinfo *address)
{
	struct attempt attempt = { .address = address, .socket = prepare(ping) };
	struct dccp_info info;

	attempt.started = dccp_now();
	if (attempt.socket &&
	    (dccp_connect(attempt.socket, address->ai_addr, address->ai_addrlen) == 0 ||
	     errno == EINPROGRESS))
		attempt.error = await_outcome(&attempt);
	else
		attempt.error = errno;
	attempt.ended = dccp_now();
	printable(dccp_last_error(), attempt.why);
	if (attempt.error == EINPROGRESS && !interrupts()) {
		attempt.error = ENETDOWN;
		printable(DAEMON_IS_SILENT, attempt.why);
	}
	/* A socket that the daemon refused to make has no id. */
	attempt.is_tried =
		attempt.error == 0 ||
		(attempt.socket && dccp_get_info(attempt.socket, &info, sizeof(info)) == 0 &&
		 info.id != 0);
	return attempt;
}

static bool is_conclusive(const struct attempt *attempt)
{
	return attempt->error == 0 || attempt->error == EINPROGRESS || attempt->error == ENETDOWN;
}

/*
 * The first probe settles which address all will use: the first that opens, as for any caller, or
 * else the first that the daemon has tried.
 */
static struct attempt choose_address(struct ping *ping)
{
	struct attempt best = shake_hands(ping, ping->address);
	struct ip_address ip = { 0 };
	uint16_t port = 0;

	for (const struct addrinfo *next = best.address->ai_next; next && !is_conclusive(&best);
	     next = next->ai_next) {
		struct attempt other = shake_hands(ping, next);
		bool is_better = is_conclusive(&other) || !best.is_tried;

		dccp_close(is_better ? best.socket : other.socket);
		if (is_better)
			best = other;
	}
	ping->address = best.address;
	(void)address_from_sockaddr(best.address->ai_addr, best.address->ai_addrlen, &ip, &port);
	endpoint_format(&ip, port, ping->peer);
	return best;
}

static void count_answer(struct ping *ping, json_int_t *kind, double micros)
{
	bool first = ping->opened + ping->refused == 0;

	++*kind;
	ping->least = first ? micros : fmin(ping->least, micros);
	ping->most = fmax(ping->most, micros);
	ping->sum += micros;
	ping->sum_of_squares += micros * micros;
}

static json_t *judge(struct ping *ping, const struct attempt *attempt)
{
	json_int_t micros = (json_int_t)((attempt->ended - attempt->started) / MICROSECOND);
	char text[CELL_SIZE];
	struct dccp_info info = { 0 };
	int error = attempt->error, code;

	ping->sent++;
	if (error == 0) {
		(void)fetch_figures(attempt->socket, &info); /* or they stay 0 */
		count_answer(ping, &ping->opened, (double)micros);
		return json_pack("{s:I, s:s, s:I, s:I, s:I}", "seq", ping->sent, "result", "open",
				 "time_us", micros, "ccid", (json_int_t)info.tx_ccid,
				 "max_packet_size", (json_int_t)info.max_packet_size);
	}
	code = dccp_reset_code(attempt->socket, text, sizeof(text));
	/* This end resets too, when it gives up. */
	if (code < 0 || error != ECONNREFUSED)
		return json_pack("{s:I, s:s, s:s}", "seq", ping->sent, "result",
				 error == ETIMEDOUT ? "timeout" : "error", "error", attempt->why);
	count_answer(ping, &ping->refused, (double)micros);
	return json_pack("{s:I, s:s, s:I, s:i, s:s, s:s, s:s}", "seq", ping->sent, "result",
			 "refused", "time_us", micros, "reset_code", code, "reset_name",
			 dccp_reset_name(code), "reset_text", text, "error", attempt->why);
}

static void print_probe(const struct ping *ping, const json_t *probe)
{
	double ms = (double)integer_at(probe, "time_us") / 1000;
	const char *text = string_at(probe, "reset_text");
	char cell[CELL_SIZE];

	printf("%s: seq=%" JSON_INTEGER_FORMAT " %s", ping->peer, integer_at(probe, "seq"),
	       string_at(probe, "result"));
	if (json_object_get(probe, "ccid"))
		printf(" time=%.3f ms ccid=%d mps=%d\n", ms, (int)integer_at(probe, "ccid"),
		       (int)integer_at(probe, "max_packet_size"));
	else if (json_object_get(probe, "reset_code"))
		printf(" time=%.3f ms Reset Code %d (%s)%s%s\n", ms,
		       (int)integer_at(probe, "reset_code"), string_at(probe, "reset_name"),
		       *text ? ": " : "", printable(text, cell));
	else if (ping->sent - ping->opened - ping->refused == 1) /* the advice is long */
		printf(": %s\n", string_at(probe, "error"));
	else
		printf("\n");
}

/* False, with the reason logged, if there is no point in going on. */
static bool probe_once(struct ping *ping, nanos *started)
{
	struct attempt attempt =
		ping->sent ? shake_hands(ping, ping->address) : choose_address(ping);
	json_t *probe = NULL;
	bool kept;

	*started = attempt.started;
	if (attempt.is_tried) {
		probe = judge(ping, &attempt);
		if (!probe)
			report_problem();
	} else if (attempt.error != EINPROGRESS) {
		log_error("%s", attempt.why);
	}
	dccp_close(attempt.socket);
	if (!probe)
		return attempt.error == EINPROGRESS;
	if (!ping->probes && !ping->quiet)
		print_probe(ping, probe);
	kept = !ping->probes || ping->sent > MAX_KEPT ||
	       json_array_append(ping->probes, probe) == 0;
	json_decref(probe);
	if (!kept)
		report_problem();
	return kept && cli_flush() == EXIT_SUCCESS;
}

/* ---- All of them ---- */

static json_t *summarize(const struct ping *ping)
{
	json_int_t answered = ping->opened + ping->refused;
	json_t *times = json_null();

	if (answered > 0) {
		double mean = ping->sum / (double)answered;
		double variance = ping->sum_of_squares / (double)answered - mean * mean;

		times = json_pack("{s:I, s:I, s:I, s:I}", "min", llround(ping->least), "mean",
				  llround(mean), "max", llround(ping->most), "deviation",
				  llround(sqrt(fmax(variance, 0))));
	}
	return json_pack("{s:s, s:I, s:I, s:I, s:I, s:o, s:O*}", "remote", ping->peer, "sent",
			 ping->sent, "opened", ping->opened, "refused", ping->refused, "failed",
			 ping->sent - answered, "time_us", times, "probes", ping->probes);
}

static void print_summary(json_t *summary)
{
	const json_t *times = json_object_get(summary, "time_us");

	printf("\n--- %s ---\n%" JSON_INTEGER_FORMAT " sent, %" JSON_INTEGER_FORMAT
	       " opened, %" JSON_INTEGER_FORMAT " refused, %" JSON_INTEGER_FORMAT " failed\n",
	       string_at(summary, "remote"), integer_at(summary, "sent"),
	       integer_at(summary, "opened"), integer_at(summary, "refused"),
	       integer_at(summary, "failed"));
	if (json_is_object(times))
		printf("time min/mean/max/deviation = %.3f/%.3f/%.3f/%.3f ms\n",
		       (double)integer_at(times, "min") / 1000,
		       (double)integer_at(times, "mean") / 1000,
		       (double)integer_at(times, "max") / 1000,
		       (double)integer_at(times, "deviation") / 1000);
}

static int probe_all(struct ping *ping, const struct call *call)
{
	nanos started = 0;
	bool going = true;

	if (call_value(call, "json")) {
		ping->probes = json_array();
		if (!ping->probes)
			return report_problem();
	}
	interrupts_catch();
	while (going && (uint64_t)ping->sent < ping->count) {
		sleep_until(ping->sent ? started + ping->interval : 0);
		if (interrupts())
			break;
		going = probe_once(ping, &started);
	}
	if (going || ping->sent > 0)
		going &= report(call, summarize(ping), print_summary) == EXIT_SUCCESS;
	json_decref(ping->probes);
	return going && ping->opened > 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}

/* Once, so that no probe's time includes it. */
static int resolve_and_probe(struct ping *ping, const struct call *call)
{
	struct addrinfo hints = { .ai_socktype = SOCK_DGRAM, .ai_flags = AI_NUMERICSERV }, *found;
	char port[sizeof("65535")];
	int status;

	if (!call_value(call, "ipv4") != !call_value(call, "ipv6"))
		hints.ai_family = call_value(call, "ipv4") ? AF_INET : AF_INET6;
	(void)snprintf(port, sizeof(port), "%u", dccp_url_port(ping->url));
	status = getaddrinfo(dccp_url_host(ping->url), port, &hints, &found);
	if (status != 0) {
		log_error("cannot find the host '%s': %s", dccp_url_host(ping->url),
			  gai_strerror(status));
		return EXIT_FAILURE;
	}
	ping->address = found;
	status = probe_all(ping, call);
	freeaddrinfo(found);
	return status;
}

static int run(const struct call *call)
{
	struct ping ping = { .count = INT64_MAX,
			     .interval = SECOND,
			     .timeout = 3 * SECOND,
			     .quiet = call_value(call, "quiet") != NULL };
	int status = EXIT_USAGE;

	if (!call_number(call, "count", 1, INT64_MAX, &ping.count) ||
	    !call_seconds(call, "interval", &ping.interval) ||
	    !call_seconds(call, "timeout", &ping.timeout))
		return EXIT_USAGE;
	ping.url = dccp_url_parse(call->operands[0]);
	/* The library's own advice on schemes would offer udp://. */
	if (strncasecmp(call->operands[0], "dccp", strlen("dccp")) != 0 ||
	    (ping.url && !*dccp_url_host(ping.url)))
		log_error("the URL must be dccp://HOST:PORT or dccp+udp://HOST:PORT");
	else if (!ping.url || dccp_url_check(ping.url) < 0)
		log_error("%s", dccp_last_error());
	else
		status = resolve_and_probe(&ping, call);
	dccp_url_free(ping.url);
	return status;
}

const struct command ping_command = {
	.name = "ping",
	.operands = "URL",
	.least = 1,
	.most = 1,
	.summary = "time handshakes, and say why a peer refuses",
	.examples = "  dccpctl ping dccp://192.0.2.1:7000\n"
		    "  dccpctl ping -c 3 'dccp+udp://far.example:7000?service=SC:RTPV'\n",
	.flags =
		(const struct flag[]){
			{ "count", 'c', "N", "stop after N handshakes" },
			{ "interval", 'i', "SECONDS", "from one to the next; 1 by default" },
			{ "timeout", 'W', "SECONDS", "how long to wait for each; 3 by default" },
			{ "quiet", 'q', NULL, "print only the summary" },
			{ "ipv4", '4', NULL, "use the host's IPv4 address" },
			{ "ipv6", '6', NULL, "use its IPv6 address" },
			{ 0 },
		},
	.run = run,
};
