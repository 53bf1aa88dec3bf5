/* The command line. Every key of a scenario that holds one value is also a flag. */
#ifndef SIM_ARGUMENTS_H
#define SIM_ARGUMENTS_H

#include "tools/sim/scenario.h"

enum output {
	OUTPUT_TRACE,
	OUTPUT_NEAR_PCAP,
	OUTPUT_FAR_PCAP,
	OUTPUT_STREAM,
	OUTPUT_COUNT,
};

/* The paths are NULL if not given. */
struct arguments {
	const char *scenario;
	const char *outputs[OUTPUT_COUNT];
	bool json, check;
	struct overrides overrides;
};

#define GO_ON (-1)

/* Returns GO_ON, or the status to exit with after help or a complaint. */
int arguments_read(struct arguments *arguments, int argc, char **argv);

#endif
