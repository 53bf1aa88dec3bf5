/* All that a process is to do, from its command line or its file (dccp-proxy.conf(5)). */
#ifndef PROXY_PROCESS_CONFIG_H
#define PROXY_PROCESS_CONFIG_H

#include "common/log.h"
#include "common/settings.h"
#include "proxy/relay_config.h"

#define PROCESS_MAX_RELAYS 256
#define PROCESS_URL_SIZE 4097
#define METRICS_ENDPOINT_SIZE 80
#define STATS_LEAST_SECONDS 0.01
#define STATS_MOST_SECONDS 86400

struct relay_entry {
	char name[RELAY_NAME_SIZE];
	char from[PROCESS_URL_SIZE];
	char to[PROCESS_URL_SIZE];
	struct relay_config *config; /* loaded. Whoever takes it leaves NULL */
};

struct process_config {
	enum log_level log_level;
	double stats_seconds; /* 0 for none */
	bool json;
	char metrics[METRICS_ENDPOINT_SIZE]; /* "" for none */
	struct relay_entry relays[PROCESS_MAX_RELAYS];
	size_t relay_count;
};

/* The command line. Its flags win over the file. */
struct arguments {
	const char *path; /* or else the two URLs */
	const char *from;
	const char *to;
	const char *metrics; /* or NULL */
	bool only_checks;
	bool is_quiet;
	bool json;
	double stats_seconds;
};

/* Reads every file that is named. NULL after logging why, with `*is_usage` if a URL is to blame. */
struct process_config *process_config_read(const struct arguments *arguments, bool *is_usage);
void process_config_free(struct process_config *wanted);

#endif
