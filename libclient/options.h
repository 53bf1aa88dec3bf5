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
	int64_t rtt_estimate;
	int64_t announce_quiescence;
	int64_t udp_port;
	int64_t min_timeout;
	int64_t live_ccid;
	int64_t multipath;
	int64_t reorder_wait;
};

#define SOCKET_OPTION_COUNT (sizeof(struct socket_options) / sizeof(int64_t))

#define SOCKET_OPTION_DEFAULTS                                                                     \
	{                                                                                          \
		.connect_timeout = 30000,                                                          \
		.peer_timeout = 120000,                                                            \
		.linger = 5000,                                                                    \
		.send_queue = 256 * 1024L,                                                         \
		.receive_queue = 1024 * 1024L,                                                     \
		.ecn = DCCP_ECN_ON,                                                                \
		.handshake_data = 1,                                                               \
		.mtu_probing = 1,                                                                  \
		.rtt_estimate = 1,                                                                 \
		.live_ccid = DCCP_LIVE_ACCEPT,                                                     \
		.multipath = DCCP_MULTIPATH_ACCEPT,                                                \
		.reorder_wait = 200,                                                               \
	}

static inline bool options_ask_multipath(const struct socket_options *options)
{
	return options->multipath > DCCP_MULTIPATH_ACCEPT;
}

/* A departure is asked for by its datagram, and any other event by the option. */
static inline bool options_want_event(const struct socket_options *options, uint64_t type)
{
	return type == DCCP_EVENT_DEPARTURE || (options->events & DCCP_EVENT_BIT(type));
}

/* A set of options: bit N stands for enum dccp_option N. */
#define OPTION_BIT(option) (UINT64_C(1) << (option))

enum option_syntax {
	OPTION_NUMBER,
	OPTION_MILLISECONDS, /* 1500, 1500ms, 2s */
	OPTION_BYTES,	     /* 65536, 64k, 1M */
	OPTION_SWITCH,	     /* 0, 1, off, on, no, yes, false, true */
	OPTION_CHOICE,	     /* one of `words`, or its position */
	OPTION_SET,	     /* some of `words`, joined by commas, or the sum of their bits */
	OPTION_SERVICE,
	OPTION_CCIDS, /* "3,2", "live,2" or "any" */
};

struct option_spec {
	const char *name; /* its key in URLs and in the configuration */
	size_t offset;
	enum option_syntax syntax;
	bool while_open;
	int64_t least, most;
	const char *const *words; /* ends with NULL */
};

/* NULL if there is no such option. */
const struct option_spec *option_spec(uint64_t option);
bool option_accepts(uint64_t option, int64_t value);

/* `option` must exist. */
int64_t options_get(const struct socket_options *options, uint64_t option);
void options_put(struct socket_options *options, uint64_t option, int64_t value);

/* The options that a key sets, ignoring case: one, both CCID lists for "ccid", or none. */
uint64_t options_named(const char *key);

/* Every key in turn, then NULL. */
const char *options_key(size_t index);

/*
 * Sets what `key` names from text, and returns which options those were. On failure it changes
 * nothing, returns 0, and writes a sentence without the key, such as "expected a number from 0 to
 * 63" or "unknown key; did you mean 'linger'?".
 */
#define OPTION_PROBLEM_SIZE 160
uint64_t options_parse(struct socket_options *options, const char *key, const char *text,
		       char problem[OPTION_PROBLEM_SIZE]);

/* What is wrong with a list for dccp_set_via(), or NULL. */
const char *via_fault(const char *via, size_t length);

/* Decimal digits and nothing else, up to `most`. */
bool parse_decimal(const char *text, uint64_t most, uint64_t *value);

/* A number of bytes, perhaps with k, M or G. */
bool parse_bytes(const char *text, uint64_t *value);

/* One CCID, by its number or as "live". */
bool parse_ccid(const char *text, uint64_t *ccid);

/* dccp_service_parse() without the report of an error. */
bool service_from_text(const char *text, uint32_t *code);

#endif
