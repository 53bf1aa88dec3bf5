/* What the members of the daemon's reports are called as metrics. A released name never changes. */
#ifndef DCCPCTL_METRIC_NAMES_H
#define DCCPCTL_METRIC_NAMES_H

#include <stdbool.h>

struct metric {
	const char *key;
	const char *help;
	enum {
		COUNTER,
		GAUGE
	} type;
	const char *name; /* between the prefix and any "_total"; the key if NULL */
	double per_unit;  /* how many of the member make a base unit, or 0 */
};

struct metric_group {
	const char *prefix;
	const struct metric *metrics; /* ends with a zeroed one */
	struct metric drops; /* of the other members named dropped_REASON, if it has a key */
	bool is_open;	     /* any further member, of a newer daemon, is a counter */
};

extern const struct metric_group stack_metrics, traffic_metrics, client_metrics, capture_metrics,
	link_metrics, connection_metrics, path_metrics;

#endif
