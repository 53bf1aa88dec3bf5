/* One relay's two URLs, checked and turned into settings. Errors are logged here. */
#ifndef PROXY_RELAY_CONFIG_H
#define PROXY_RELAY_CONFIG_H

#include "proto/nanos.h"

#include <dccp.h>
#include <stdbool.h>
#include <sys/socket.h>

#define LATENCY_DEFAULT_MS 120
#define LATENCY_MAX_MS 60000

#define ENDPOINT_MAX_ADDRESSES 8

struct endpoint {
	struct dccp_url *url;
	char name[288]; /* the URL without its keys */
	bool is_dccp;
	bool listens;
	struct sockaddr_storage addresses[ENDPOINT_MAX_ADDRESSES]; /* the preferred first */
	size_t address_count;
};

struct relay_config {
	struct endpoint udp;
	struct endpoint dccp;
	uint32_t latency_ms; /* 0 if not given */
	uint32_t max_flows;
	nanos idle_timeout;
};

/* False for bad usage. Release the result either way. */
bool relay_config_parse(struct relay_config *config, const char *from, const char *to);

/* Fills in the addresses. It may block. */
bool relay_config_resolve(struct relay_config *config);

void relay_config_release(struct relay_config *config);

#endif
