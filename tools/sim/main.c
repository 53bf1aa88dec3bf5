#include "common/cli.h"
#include "tools/sim/arguments.h"
#include "tools/sim/report.h"
#include "tools/sim/video/recording.h"

#include <sys/stat.h>

#define JSON_STYLE (JSON_INDENT(2) | JSON_REAL_PRECISION(9))

static bool is_same_file(const char *a, const char *b)
{
	struct stat first, second;

	return a && b && stat(a, &first) == 0 && stat(b, &second) == 0 && S_ISREG(first.st_mode) &&
	       first.st_dev == second.st_dev && first.st_ino == second.st_ino;
}

static bool open_output(const struct arguments *arguments, size_t index, FILE **file)
{
	const char *path = arguments->outputs[index];
	bool is_taken = is_same_file(path, arguments->scenario) || cellular_was_loaded_from(path) ||
			recording_was_loaded_from(path);

	for (size_t i = 0; i < index; i++)
		is_taken |= is_same_file(path, arguments->outputs[i]);
	if (is_taken) {
		log_error("cannot write %s: it is the scenario, a file that it names, or another "
			  "output",
			  path);
		return false;
	}
	*file = fopen(path, "we");
	if (!*file)
		log_error("cannot write %s: %s", path, strerror(errno));
	return *file != NULL;
}

static bool close_output(const char *path, FILE *file)
{
	bool failed = file && ferror(file);

	if (!file || (fclose(file) == 0 && !failed))
		return true;
	log_error("cannot write %s: %s", path, strerror(errno));
	return false;
}

static void warn_of_failed_flows(const struct sim *sim)
{
	for (size_t i = 0; i < sim->scenario->flow_count; i++) {
		const struct flow *flow = &sim->flows[i];

		if (flow->error)
			log_warning("%s ended early: %s", flow->settings->name,
				    strerror(flow->error));
		else if (flow->settings->start >= sim->scenario->run.time)
			log_warning("%s would start after the end", flow->settings->name);
	}
}

/* Returns the report, or NULL after saying why there is none. */
static json_t *simulate(const struct scenario *scenario, FILE *const outputs[OUTPUT_COUNT])
{
	const struct sim_files files = { outputs[OUTPUT_TRACE],
					 { outputs[OUTPUT_NEAR_PCAP], outputs[OUTPUT_FAR_PCAP] },
					 outputs[OUTPUT_STREAM] };
	struct sim *sim = sim_new(scenario, &files);
	const char *failure = sim ? sim_run(sim) : NULL;
	json_t *report = sim && !failure ? report_build(sim) : NULL;

	if (report)
		warn_of_failed_flows(sim);
	else
		log_error("%s", failure ? failure : "out of memory");
	sim_free(sim);
	return report;
}

static int run(const struct scenario *scenario, const struct arguments *arguments)
{
	FILE *outputs[OUTPUT_COUNT] = { 0 };
	json_t *report = NULL;
	bool ok = true;

	for (size_t i = 0; ok && i < OUTPUT_COUNT; i++)
		ok = !arguments->outputs[i] || open_output(arguments, i, &outputs[i]);
	if (ok)
		report = simulate(scenario, outputs);
	for (size_t i = 0; i < OUTPUT_COUNT; i++)
		ok &= close_output(arguments->outputs[i], outputs[i]);
	if (!report)
		return EXIT_FAILURE;

	if (arguments->json)
		ok &= json_dumpf(report, stdout, JSON_STYLE) == 0 && putchar('\n') != EOF;
	else
		summary_print(report);
	json_decref(report);
	return cli_flush() == EXIT_SUCCESS && ok ? EXIT_SUCCESS : EXIT_FAILURE;
}

static int load_and_run(int argc, char **argv)
{
	static struct scenario scenario;
	struct arguments arguments;
	char error[SETTINGS_ERROR_SIZE];
	int status = arguments_read(&arguments, argc, argv);

	if (status != GO_ON)
		return status;
	if (!scenario_load(&scenario, arguments.scenario, &arguments.overrides, error)) {
		log_error("%s", error);
		return EXIT_USAGE;
	}
	if (arguments.outputs[OUTPUT_STREAM] && !scenario.flows[0].play.recording) {
		log_error("--output needs a first flow that has a file to play");
		return EXIT_USAGE;
	}
	return arguments.check ? EXIT_SUCCESS : run(&scenario, &arguments);
}

int main(int argc, char **argv)
{
	int status;

	log_init("dccpsim");
	status = load_and_run(argc, argv);
	cellular_unload_all();
	recording_unload_all();
	return status;
}
