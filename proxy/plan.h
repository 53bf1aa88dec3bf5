/* All that a process is to do, from its command line or its file (dccp-proxy.conf(5)). */
#ifndef PROXY_PLAN_H
#define PROXY_PLAN_H

#include "common/log.h"
#include "common/settings.h"
#include "proxy/relay_config.h"

#define PLAN_MAX_RELAYS 256
#define PLAN_URL_SIZE 4097
#define STATS_LEAST_SECONDS 0.01
#define STATS_MOST_SECONDS 86400

struct planned_relay {
	char name[RELAY_NAME_SIZE];
	char from[PLAN_URL_SIZE];
	char to[PLAN_URL_SIZE];
	struct relay_config *config; /* loaded. Whoever takes it leaves NULL */
};

struct plan {
	enum log_level log_level;
	double stats_seconds; /* 0 for none */
	bool json;
	struct planned_relay relays[PLAN_MAX_RELAYS];
	size_t relay_count;
};

/* The command line. Its flags win over the file. */
struct arguments {
	const char *path; /* or else the two URLs */
	const char *from;
	const char *to;
	bool only_checks;
	bool is_quiet;
	bool json;
	double stats_seconds;
};

/* Reads every file that is named. NULL after logging why, with `*is_usage` if a URL is to blame. */
struct plan *plan_make(const struct arguments *arguments, bool *is_usage);
void plan_free(struct plan *plan);

#endif
