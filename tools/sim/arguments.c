#include "tools/sim/arguments.h"

#include "common/cli.h"
#include "common/macros.h"

#include <getopt.h>

#define MAX_FLAGS 128
#define FLAG_NAME_SIZE 40

static const char help[] =
	"Usage: dccpsim [OPTION]... [SCENARIO]\n"
	"Run the real DCCP core and relay over a simulated link, in virtual time.\n"
	"Flags describe one flow. A SCENARIO file can have many, and flags override it.\n"
	"\n"
	"The link (defaults in brackets):\n"
	"  --rate RATE          in bit/s, as 500k or 1G [1M]\n"
	"  --delay TIME         one way [10ms]\n"
	"  --queue LIMIT        packets, or as 64kB or 50ms [25]\n"
	"  --discipline NAME    drop_tail, red, codel or fq_codel [drop_tail]\n"
	"  --cellular FILE      follow a recorded trace, instead of a rate\n"
	"  --policer RATE       drop what exceeds this, beyond --policer-burst [64kB]\n"
	"  --loss PERCENT       random, in the forward direction [0%]\n"
	"  --loss-burst N       mean length of a run of losses\n"
	"  --loss-every N       lose each Nth packet\n"
	"  --jitter TIME        up to this much more delay, in order\n"
	"  --reorder PERCENT    hold these back by --reorder-delay [10ms]\n"
	"  --reverse-loss ...   any of these for the way back\n"
	"The flow:\n"
	"  --protocol NAME      dccp, relay, udp, or TCP as reno or cubic [dccp]\n"
	"  --latency TIME       of a relay, as are --repair, --media and --playout\n"
	"  --ccid N             2, 3, 4, or live (248) [2]\n"
	"  --multipath MODE     bond, backup or copy, over the uplinks of a scenario\n"
	"  --source NAME        bulk, constant, on_off, video or mpegts [bulk]\n"
	"  --bitrate RATE       of any source but bulk\n"
	"  --play FILE          mpegts sends this stream; --output FILE saves what arrives\n"
	"  --size BYTES         of a datagram [1316]\n"
	"  --count N            finish after this many datagrams\n"
	"  --deadline TIME      drop what has waited this long to be sent\n"
	"  --direction NAME     forward, reverse or both [forward]\n"
	"  -o, --option KEY=VALUE   a socket option, as in a URL\n"
	"The run:\n"
	"  --time SECONDS       [60]\n"
	"  --warmup SECONDS     leave the start out of the figures [0]\n"
	"  --seed N             [1]\n"
	"  --json               report as JSON\n"
	"  --trace FILE         write CSV at each --interval [100ms], for dccpsim-plot\n"
	"  --pcap FILE          capture at the near host; --far-pcap at the other\n"
	"  --check              only check the scenario\n"
	"  -h, --help           show this help\n"
	"  -V, --version        show the version\n"
	"dccpsim(1) has the remaining flags, the scenario file and the fields of the output.\n"
	"\n"
	"Examples:\n"
	"  dccpsim --ccid 3 --rate 1M --delay 10ms --queue 25 --loss 1% --size 500 --time 360\n"
	"  dccpsim --rate 10M --delay 40ms --source video --bitrate 3M --deadline 120ms --json\n"
	"  dccpsim paths/narrow.conf --media off\n"
	"  dccpsim paths/dip.conf --play film.ts --output seen.ts && ffplay seen.ts\n"
	"  dccpsim sharing.conf --seed 2 --trace run.csv && dccpsim-plot run.csv run.png\n";

enum flag_code {
	FLAG_JSON = 256,
	FLAG_CHECK = 257,
	FLAG_OUTPUT = 258,		       /* plus an enum output */
	FLAG_KEY = FLAG_OUTPUT + OUTPUT_COUNT, /* plus its place in struct flags */
};

static const struct option fixed_flags[] = {
	{ "help", no_argument, NULL, 'h' },
	{ "version", no_argument, NULL, 'V' },
	{ "option", required_argument, NULL, 'o' },
	{ "json", no_argument, NULL, FLAG_JSON },
	{ "check", no_argument, NULL, FLAG_CHECK },
	{ "trace", required_argument, NULL, FLAG_OUTPUT + OUTPUT_TRACE },
	{ "pcap", required_argument, NULL, FLAG_OUTPUT + OUTPUT_NEAR_PCAP },
	{ "far-pcap", required_argument, NULL, FLAG_OUTPUT + OUTPUT_FAR_PCAP },
	{ "output", required_argument, NULL, FLAG_OUTPUT + OUTPUT_STREAM },
};

struct flags {
	size_t count;
	struct option options[MAX_FLAGS + 1];
	struct key_flag {
		char name[FLAG_NAME_SIZE];
		const struct setting *setting;
		void *field;
	} keys[MAX_FLAGS];
};

static void add_keys(struct flags *flags, const char *prefix, const struct setting *table,
		     void *layer)
{
	for (; table->name && flags->count < MAX_FLAGS; table++) {
		struct key_flag *key = &flags->keys[flags->count];

		if (table->type != SETTING_PARSED)
			continue;
		key->setting = table;
		key->field = (char *)layer + table->offset;
		(void)snprintf(key->name, sizeof(key->name), "%s%s", prefix, table->name);
		for (char *gap = key->name; (gap = strchr(gap, '_'));)
			*gap = '-';
		flags->options[flags->count] = (struct option){ key->name, required_argument, NULL,
								FLAG_KEY + (int)flags->count };
		flags->count++;
	}
}

static bool set_key(const struct key_flag *key, const char *text)
{
	char problem[SETTING_PROBLEM_SIZE];

	if (key->setting->parse(key->setting, text, key->field, problem))
		return true;
	log_error("--%s: %s", key->name, problem);
	return false;
}

static bool set_option(struct socket_options *options, char *text)
{
	char problem[SETTING_PROBLEM_SIZE] = "expected KEY=VALUE";
	char *value = strchr(text, '=');

	if (value) {
		*value++ = '\0';
		if (parse_socket_option(&(struct setting){ .name = text }, value, options, problem))
			return true;
	}
	log_error("--option %s: %s", text, problem);
	return false;
}

static bool take_flag(struct arguments *arguments, const struct flags *flags, int code)
{
	const struct key_flag *key = code >= FLAG_KEY ? &flags->keys[code - FLAG_KEY] : NULL;

	if (key)
		return key->setting && set_key(key, optarg);
	if (code == 'o')
		return set_option(&arguments->overrides.flow.options, optarg);
	if (code >= FLAG_OUTPUT)
		arguments->outputs[code - FLAG_OUTPUT] = optarg;
	arguments->json |= code == FLAG_JSON;
	arguments->check |= code == FLAG_CHECK;
	return code != '?';
}

int arguments_read(struct arguments *arguments, int argc, char **argv)
{
	struct overrides *overrides = &arguments->overrides;
	struct flags flags = { .count = ARRAY_SIZE(fixed_flags) };
	int code;

	*arguments = (struct arguments){ 0 };
	layer_clear(overrides, sizeof(*overrides));
	memcpy(flags.options, fixed_flags, sizeof(fixed_flags));
	add_keys(&flags, "", run_keys, &overrides->run);
	add_keys(&flags, "", link_keys, &overrides->link.forward);
	add_keys(&flags, "reverse_", link_keys, &overrides->link.reverse);
	add_keys(&flags, "", flow_keys, &overrides->flow);

	while ((code = getopt_long(argc, argv, "ho:V", flags.options, NULL)) != -1) {
		if (code == 'h')
			return cli_print(help);
		if (code == 'V')
			return cli_print("dccpsim " PACKAGE_VERSION "\n");
		if (!take_flag(arguments, &flags, code))
			return cli_bad_usage("dccpsim");
	}
	if (argc - optind > 1) {
		log_error("expected one scenario file at most, but got '%s' and '%s'", argv[optind],
			  argv[optind + 1]);
		return cli_bad_usage("dccpsim");
	}
	arguments->scenario = argv[optind];
	return GO_ON;
}
