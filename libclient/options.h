/* Socket options as one struct and one table, shared by the library, the daemon and the core. */
#ifndef LIBCLIENT_OPTIONS_H
#define LIBCLIENT_OPTIONS_H

#include "dccp.h"

#include <stdbool.h>

/* One field for each enum dccp_option, which describes them. */
struct socket_options {
	int64_t service;
	int64_t tx_ccids;
	int64_t rx_ccids;
	int64_t connect_timeout;
	int64_t peer_timeout;
	int64_t keepalive;
	int64_t linger;
	int64_t send_queue;
	int64_t send_queue_length;
	int64_t queue_policy;
	int64_t receive_queue;
	int64_t events;
	int64_t dscp;
	int64_t ecn;
	int64_t send_coverage;
	int64_t min_coverage;
	int64_t data_checksum;
	int64_t deliver_corrupt;
	int64_t short_seqnos;
	int64_t server_timewait;
	int64_t handshake_data;
	int64_t slow_receiver;
	int64_t stop_receiving;
	int64_t mtu_probing;
	int64_t send_timeout;
	int64_t receive_timeout;
};

#define SOCKET_OPTION_COUNT (sizeof(struct socket_options) / sizeof(int64_t))

#define SOCKET_OPTION_DEFAULTS                                                                     \
	{                                                                                          \
		.connect_timeout = 30000, .peer_timeout = 120000, .linger = 5000,                  \
		.send_queue = 256 * 1024L, .receive_queue = 1024 * 1024L, .ecn = DCCP_ECN_ON,      \
		.handshake_data = 1, .mtu_probing = 1,                                             \
	}

#endif
