/* The daemon makes the pcap file. This asks for it, and passes it on. */
#include "tools/dccpctl/dccpctl.h"

#include "common/macros.h"
#include "tools/dccpctl/format.h"
#include "tools/dccpctl/interrupt.h"

#include <dccp.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <sys/socket.h>
#include <unistd.h>

struct capture {
	int from, to;
	const char *path; /* NULL for standard output */
	bool stopping;
	struct dccp_capture_progress progress;
};

enum step {
	STEP_MORE,
	STEP_DONE,
	STEP_FAILED, /* and has logged why */
};

/* A first interrupt lets what is queued come through. A second gives up on whoever is stuck. */
static enum step after_interrupt(void)
{
	if (interrupts() < 2)
		return STEP_MORE;
	log_error("interrupted again; the capture may end inside a packet");
	return STEP_FAILED;
}

static enum step fail_writing(const struct capture *capture)
{
	log_error("cannot write to %s: %s", capture->path ? capture->path : "standard output",
		  strerror(errno));
	return STEP_FAILED;
}

static enum step write_all(const struct capture *capture, const uint8_t *bytes, size_t length)
{
	while (length > 0) {
		ssize_t written = write(capture->to, bytes, length);

		if (written < 0 && errno != EINTR) /* to close Wireshark is a way to stop */
			return errno == EPIPE ? STEP_DONE : fail_writing(capture);
		if (written > 0) {
			bytes += written;
			length -= (size_t)written;
		}
		if (length > 0 && after_interrupt() == STEP_FAILED)
			return STEP_FAILED;
	}
	return capture->progress.ended ? STEP_DONE : STEP_MORE;
}

static enum step pass_on(struct capture *capture)
{
	static uint8_t buffer[DCCP_CAPTURE_BUFFER];
	/* A pipe whose reader has left reports an error, even while no packet comes. */
	struct pollfd watches[] = { { .fd = capture->from, .events = POLLIN },
				    { .fd = capture->to } };
	ssize_t length;

	if (wait_for(watches, ARRAY_SIZE(watches), NEVER) > 0 && watches[1].revents)
		return STEP_DONE;
	if (interrupts() && !capture->stopping) {
		capture->stopping = true;
		(void)shutdown(capture->from,
			       SHUT_WR); /* if the daemon is gone, the read says so */
	}
	if (capture->stopping) {
		int ready = poll(watches, 1, DAEMON_TIMEOUT / MILLISECOND);

		if (ready < 0)
			return after_interrupt();
		if (ready == 0) {
			log_error(DAEMON_IS_SILENT);
			return STEP_FAILED;
		}
	}
	length = dccp_capture_read(capture->from, buffer, &capture->progress,
				   sizeof(capture->progress));
	if (length >= 0)
		return write_all(capture, buffer, (size_t)length);
	if (errno == EINTR)
		return after_interrupt();
	log_error("%s", dccp_last_error());
	return STEP_FAILED;
}

static bool summarize(const struct capture *capture, bool json)
{
	const struct dccp_capture_progress *progress = &capture->progress;
	json_t *summary;
	bool printed;

	if (!json) {
		log_info("%" PRIu64 " packets captured, %" PRIu64 " dropped%s", progress->packets,
			 progress->dropped,
			 progress->dropped ? " because the output was slow; try a filter or -s"
					   : "");
		return true;
	}
	summary = json_pack("{s:I, s:I}", "packets", (json_int_t)progress->packets, "dropped",
			    (json_int_t)progress->dropped);
	printed = print_json(capture->path ? stdout : stderr, summary, false);
	json_decref(summary);
	return cli_flush() == EXIT_SUCCESS && printed;
}

/* The file is opened only now, so that a refusal leaves an old one as it was. */
static int record(struct capture *capture, bool json)
{
	enum step step = STEP_MORE;

	if (capture->path)
		capture->to = open(capture->path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
	if (capture->to < 0) {
		fail_writing(capture);
		return EXIT_FAILURE;
	}
	(void)signal(SIGPIPE, SIG_IGN);
	interrupts_catch();
	if (!json)
		log_info("capturing; Ctrl-C stops");
	while (step == STEP_MORE)
		step = pass_on(capture);
	if (capture->path && close(capture->to) < 0)
		step = fail_writing(capture);
	return summarize(capture, json) && step == STEP_DONE ? EXIT_SUCCESS : EXIT_FAILURE;
}

static bool write_request(const struct call *call, char *request, size_t size)
{
	uint64_t id = 0, port = 0, count = 0, snap_length = 0;
	char socket[32] = "";

	if ((call->operand_count > 0 && !parse_id(call->operands[0], &id)) ||
	    !call_number(call, "port", 1, UINT16_MAX, &port) ||
	    !call_number(call, "count", 1, INT64_MAX, &count) ||
	    !call_number(call, "snap-length", 0, INT32_MAX, &snap_length))
		return false;
	if (id)
		(void)snprintf(socket, sizeof(socket), ",\"id\":%" PRIu64, id);
	(void)snprintf(request, size,
		       "{\"command\":\"capture\",\"port\":%" PRIu64 ",\"count\":%" PRIu64
		       ",\"snap_length\":%" PRIu64 "%s}",
		       port, count, snap_length, socket);
	return true;
}

static int run(const struct call *call)
{
	struct capture capture = { .to = STDOUT_FILENO, .path = call_value(call, "write") };
	char request[192];
	int status;

	if (!write_request(call, request, sizeof(request)))
		return EXIT_USAGE;
	if (capture.path && strcmp(capture.path, "-") == 0)
		capture.path = NULL;
	if (!capture.path && isatty(STDOUT_FILENO)) {
		log_error("pcap is not for a terminal; use -w FILE, or a pipe into `tshark -r -`");
		return EXIT_USAGE;
	}
	capture.from = dccp_capture_open(request);
	if (capture.from < 0) {
		log_error("%s", dccp_last_error());
		return EXIT_FAILURE;
	}
	status = record(&capture, call_value(call, "json") != NULL);
	close(capture.from);
	return status;
}

const struct command capture_command = {
	.name = "capture",
	.operands = "[ID]",
	.most = 1,
	.summary = "write packets as pcap: all, or one socket's",
	.examples = "  dccpctl capture -w trouble.pcap --port 7000 -c 1000\n"
		    "  dccpctl capture 7 | wireshark -k -i -\n",
	.flags =
		(const struct flag[]){
			{ "write", 'w', "FILE", "write there, not to standard output" },
			{ "port", 0, "PORT", "only this DCCP port, at either end" },
			{ "count", 'c', "N", "stop after N packets" },
			{ "snap-length", 's', "N", "keep only N bytes of each DCCP packet" },
			{ 0 },
		},
	.run = run,
};
