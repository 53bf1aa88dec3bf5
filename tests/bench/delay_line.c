/*
 * One direction of a network path, for kernels without netem. It reads packets from a TUN device
 * and writes each one back when it would have arrived. delay_line.py sets up the routes.
 *
 * It only delays until SIGUSR1 starts the link, with its loss, rates and queue. On SIGTERM it
 * prints what became of the packets since the latest SIGUSR1, and how far it fell behind its own
 * timetable.
 */
#include "common/macros.h"
#include "tests/bench/link_model.h"
#include "tests/bench/traffic.h"

#include <fcntl.h>
#include <inttypes.h>
#include <linux/if_tun.h>
#include <math.h>
#include <net/if.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/signalfd.h>
#include <unistd.h>

#define MAX_PACKETS (1U << 17)
#define MAX_TRACE_MOMENTS (1U << 22)
#define MAX_SECONDS 86400.0
#define LATE (2 * MILLISECOND)
#define WAIT_STEP (100 * MICROSECOND)
#define WAIT_STEPS 100000

struct packet {
	nanos sent; /* when it leaves the queue; it arrives one delay later */
	size_t size;
	uint8_t *bytes;
};

struct report {
	uint64_t fates[FATE_COUNT];
	uint64_t sent_bytes;
	uint64_t waits[WAIT_STEPS]; /* how many packets spent each time in the queue */
	uint64_t overflowed; /* lost because this program was full, not by the link's rules */
	uint64_t late;
	nanos worst_lateness;
};

struct line {
	int device;
	nanos delay;
	nanos started; /* 0 before SIGUSR1 */
	struct link_model link;
	struct report report;
	/* A ring. Packets from `arriving` are on the wire, and those from `leaving` are queued. */
	struct packet *packets;
	uint64_t arriving, leaving, end;
	uint64_t queued_bytes;
};

static struct packet *packet_at(struct line *line, uint64_t index)
{
	return &line->packets[index % MAX_PACKETS];
}

static void advance_queue(struct line *line, nanos now)
{
	while (line->leaving < line->end && packet_at(line, line->leaving)->sent <= now)
		line->queued_bytes -= packet_at(line, line->leaving++)->size;
}

static void admit(struct line *line, const uint8_t *bytes, size_t size)
{
	nanos now = clock_now();
	nanos sent = now;

	if (line->end - line->arriving == MAX_PACKETS) {
		line->report.overflowed++;
		return;
	}
	advance_queue(line, now);
	if (line->started) {
		nanos turn = max_u64(now, line->started + line->link.busy_until);
		enum fate fate =
			link_offer(&line->link, now - line->started, size, line->queued_bytes);

		line->report.fates[fate]++;
		if (fate != FATE_SENT)
			return;
		sent = line->started + line->link.busy_until;
		line->report.sent_bytes += size;
		line->report.waits[min_u64((turn - now) / WAIT_STEP, WAIT_STEPS - 1)]++;
	}

	struct packet *packet = packet_at(line, line->end++);

	packet->sent = sent;
	packet->size = size;
	packet->bytes = malloc(size);
	if (!packet->bytes)
		fail("malloc");
	memcpy(packet->bytes, bytes, size);
	line->queued_bytes += size;
}

static void read_packets(struct line *line)
{
	static uint8_t bytes[UINT16_MAX];

	for (unsigned i = 0; i < TRAFFIC_BATCH; i++) {
		ssize_t size = read(line->device, bytes, sizeof(bytes));

		if (size < 0 && errno == EAGAIN)
			return;
		if (size <= 0)
			fail("reading the device");
		admit(line, bytes, (size_t)size);
	}
}

/* Returns how long it is until the next packet is due. */
static nanos write_due_packets(struct line *line)
{
	for (; line->arriving < line->end; line->arriving++) {
		struct packet *packet = packet_at(line, line->arriving);
		nanos due = packet->sent + line->delay;
		nanos now = clock_now();

		if (due > now)
			return due - now;
		advance_queue(line, now);
		line->report.late += now - due > LATE;
		line->report.worst_lateness = max_u64(line->report.worst_lateness, now - due);
		if (write(line->device, packet->bytes, packet->size) < 0)
			fail("writing to the device");
		free(packet->bytes);
	}
	return SECOND;
}

static void run(struct line *line, int signals)
{
	struct pollfd watched[] = { { signals, POLLIN, 0 }, { line->device, POLLIN, 0 } };

	for (;;) {
		nanos wait = write_due_packets(line);
		struct timespec timeout = { (time_t)(wait / SECOND), (long)(wait % SECOND) };
		struct signalfd_siginfo caught;

		if (ppoll(watched, ARRAY_SIZE(watched), &timeout, NULL) < 0)
			fail("ppoll");
		if (watched[0].revents) {
			if (read(signals, &caught, sizeof(caught)) < 0)
				fail("reading a signal");
			if (caught.ssi_signo == SIGTERM)
				return;
			if (!line->started)
				line->started = clock_now();
			memset(&line->report, 0, sizeof(line->report));
		}
		if (watched[1].revents)
			read_packets(line);
	}
}

static nanos median_wait(const struct report *report)
{
	size_t step = 0;

	for (uint64_t seen = report->waits[0]; 2 * seen < report->fates[FATE_SENT];)
		seen += report->waits[++step];
	return step * WAIT_STEP;
}

static void print_report(const struct report *report)
{
	printf("{\"sent\": %" PRIu64 ", \"lost\": %" PRIu64 ", \"silenced\": %" PRIu64
	       ", \"queue_drops\": %" PRIu64 ", \"overflowed\": %" PRIu64 ", \"late\": %" PRIu64
	       ", \"worst_late_ms\": %.3f, \"policed\": %" PRIu64 ", \"sent_bytes\": %" PRIu64
	       ", \"median_queue_ms\": %.1f}\n",
	       report->fates[FATE_SENT], report->fates[FATE_LOST], report->fates[FATE_SILENCED],
	       report->fates[FATE_QUEUE_FULL], report->overflowed, report->late,
	       (double)report->worst_lateness / MILLISECOND, report->fates[FATE_POLICED],
	       report->sent_bytes, (double)median_wait(report) / MILLISECOND);
}

static int open_device(const char *name)
{
	struct ifreq request = { .ifr_flags = IFF_TUN | IFF_NO_PI };
	int device = open("/dev/net/tun", O_RDWR | O_NONBLOCK);

	snprintf(request.ifr_name, sizeof(request.ifr_name), "%s", name);
	if (device < 0 || ioctl(device, TUNSETIFF, &request) < 0)
		fail("making the TUN device");
	return device;
}

static int open_signals(void)
{
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, SIGUSR1);
	sigaddset(&set, SIGTERM);

	int signals = signalfd(-1, &set, 0);

	if (signals < 0 || sigprocmask(SIG_BLOCK, &set, NULL) < 0)
		fail("signalfd");
	return signals;
}

static _Noreturn void refuse(const char *what, const char *why)
{
	fprintf(stderr, "%s: %s\n", what, why);
	exit(2);
}

static nanos milliseconds(const char *name, const char *text)
{
	return (nanos)(number_argument(name, text, 0, MAX_SECONDS * 1000) * MILLISECOND);
}

static void read_trace(struct trace *trace, const char *path)
{
	static nanos moments[MAX_TRACE_MOMENTS];
	FILE *file = fopen(path, "r");
	size_t count = 0;

	if (!file)
		fail(path);
	for (char text[32]; fgets(text, sizeof(text), file); count++) {
		if (count == MAX_TRACE_MOMENTS)
			refuse(path, "the trace has too many lines");
		text[strcspn(text, "\r\n")] = '\0';
		moments[count] = milliseconds("each line of the trace", text);
		if (count && moments[count] < moments[count - 1])
			refuse(path, "the times of a trace must not go back");
	}
	if (ferror(file) || fclose(file))
		fail(path);
	if (!count || !moments[count - 1])
		refuse(path, "a trace must end with a time above 0");
	*trace = (struct trace){ .moments = moments, .count = count };
}

static void add_step(struct link_model *link, char *text)
{
	char *rate = strchr(text, ':');

	if (!rate || link->step_count == LINK_MAX_STEPS)
		refuse("-r", rate ? "given too often" : "takes MS:MBIT");
	*rate++ = '\0';

	struct rate_step step = { milliseconds("MS", text),
				  number_argument("MBIT", rate, 0, INFINITY) };

	if (step.mbit > 0 && step.mbit < 0.001)
		refuse("-r", "a rate must be 0, or at least 0.001");
	if (link->step_count && step.from < link->steps[link->step_count - 1].from)
		refuse("-r", "the times must not go back");
	link->steps[link->step_count++] = step;
}

static _Noreturn void usage(void)
{
	refuse("usage",
	       "delay-line [OPTION]... DEVICE\n"
	       "  -d MS       the delay\n"
	       "  -r MS:MBIT  the rate from this time on, which may be inf, or 0 for silence\n"
	       "  -t FILE     a cellular trace: each line is a time in ms when 1500 bytes may "
	       "leave\n"
	       "  -q MS       drop a packet that would wait longer than this in the queue\n"
	       "  -b BYTES    drop a packet that would make the queue larger than this\n"
	       "  -p MBIT     a policer, which drops what exceeds this rate\n"
	       "  -k BYTES    the size of the policer's bucket\n"
	       "  -l PERCENT  random loss\n"
	       "  -n PACKETS  the mean length of a run of losses\n"
	       "  -s SEED     for the losses");
}

static void parse_options(struct line *line, int argc, char **argv)
{
	struct link_model *link = &line->link;

	link->queue_time = link->queue_bytes = UINT64_MAX;
	link->policer.depth = UINT16_MAX;
	link_seed(link, 0);
	for (int flag; (flag = getopt(argc, argv, "d:r:t:q:b:p:k:l:n:s:")) != -1;) {
		if (flag == 'd')
			line->delay = milliseconds("-d", optarg);
		else if (flag == 'r')
			add_step(link, optarg);
		else if (flag == 't')
			read_trace(&link->trace, optarg);
		else if (flag == 'q')
			link->queue_time = milliseconds("-q", optarg);
		else if (flag == 'b')
			link->queue_bytes = (uint64_t)number_argument("-b", optarg, 1, UINT32_MAX);
		else if (flag == 'p')
			link->policer.mbit = number_argument("-p", optarg, 0.001, 100000);
		else if (flag == 'k')
			link->policer.depth = number_argument("-k", optarg, 1, UINT32_MAX);
		else if (flag == 'l')
			link->loss = number_argument("-l", optarg, 0, 50) / 100;
		else if (flag == 'n')
			link->loss_run = number_argument("-n", optarg, 1, 10000);
		else if (flag == 's')
			link_seed(link, (uint32_t)number_argument("-s", optarg, 0, UINT32_MAX));
		else
			usage();
	}
	if (argc - optind != 1 || strlen(argv[optind]) >= IFNAMSIZ)
		usage();
}

int main(int argc, char **argv)
{
	static struct line line;

	parse_options(&line, argc, argv);
	line.packets = calloc(MAX_PACKETS, sizeof(*line.packets));
	if (!line.packets)
		fail("calloc");
	line.device = open_device(argv[optind]);

	int signals = open_signals();

	/* A wire does not wait for a processor. Without the right to this, the report shows it. */
	if (sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){ .sched_priority = 50 }) < 0)
		perror("going on without real-time priority");
	if (puts("ready") < 0 || fflush(stdout))
		fail("stdout");
	run(&line, signals);
	print_report(&line.report);
	return fflush(stdout) != 0;
}
