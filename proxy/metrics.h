/*
 * The relays' figures for Prometheus. The HTTP server has a thread and a loop of its own, so no
 * request can delay a stream: the relays' loop only copies their figures, a few times a second at
 * most.
 */
#ifndef PROXY_METRICS_H
#define PROXY_METRICS_H

#include "proxy/relay_set.h"

/* Of one DCCP URL. */
struct metrics_row {
	char relay[RELAY_NAME_SIZE];
	char url[sizeof((struct end_url){ 0 }.name)];
	bool is_from;
	struct relay_figures figures;
};

struct metrics_table {
	size_t count;
	struct metrics_row rows[];
};

/* ---- metrics.c, on the relays' loop ---- */

struct metrics;

/* Reads [ADDRESS:]PORT. The address is loopback if it is left out, and every one if it is empty. */
bool metrics_parse_endpoint(const char *text, struct sockaddr_storage *address);
#define METRICS_ENDPOINT_FORM "[ADDRESS:]PORT, as in 9400, 192.0.2.1:9400, [::1]:9400 or :9400"

/* A process can start it once. NULL after logging why. */
struct metrics *metrics_start(struct event_base *base, const char *endpoint, struct relay_set *set);
/* Before the set. It takes NULL. */
void metrics_free(struct metrics *metrics);

/* ---- metrics_server.c ---- */

/* Returns a descriptor that is readable when it wants a table, or -1 with errno set. */
int metrics_server_start(const struct sockaddr_storage *address);
/* Takes over the table, and never waits for a request. */
void metrics_server_give(struct metrics_table *table);

/* ---- metrics_text.c ---- */

/* To be freed. NULL if out of memory. */
char *metrics_text(const struct metrics_table *table);

#endif
