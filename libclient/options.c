/* The table of socket options. options_text.c reads their values from text. */
#include "libclient/options.h"

#include "common/macros.h"

#include <string.h>
#include <strings.h>

#define DAY (24L * 60 * 60 * 1000)
#define LARGEST_QUEUE (64L * 1024 * 1024)
#define FIRST_CCID 2 /* RFC 4340 10: 0 and 1 are reserved */
#define BOTH_CCIDS "ccid"

static const char *const policies[] = { "fifo", "drop_oldest", "priority", NULL };
static const char *const events[] = { "delivery", "mps", "rate", "path", NULL };
static const char *const ecn_modes[] = { "off", "on", "nonce", NULL };
static const char *const live_ranks[] = { "off", "accept", "prefer", NULL };
static const char *const schedulers[] = { "off", "accept", "bond", "backup", "copy", NULL };

#define FIXED false
#define LIVE true
#define KEYED(key, field, ...) { key, offsetof(struct socket_options, field), __VA_ARGS__ }
#define CHOICE(field, syntax, when, most, words) KEYED(#field, field, syntax, when, 0, most, words)
#define RANGE(field, syntax, when, least, most)                                                    \
	KEYED(#field, field, syntax, when, least, most, NULL)
#define SWITCH(field, when) RANGE(field, OPTION_SWITCH, when, 0, 1)
#define TIME(field, when, least) RANGE(field, OPTION_MILLISECONDS, when, least, DAY)
#define CCIDS(key, field) KEYED(key, field, OPTION_CCIDS, LIVE, 0, DCCP_CCIDS(255, 255, 255), NULL)

static const struct option_spec table[] = {
	/* RFC 4340 8.1.2: the last value is invalid. */
	[DCCP_OPT_SERVICE] = RANGE(service, OPTION_SERVICE, FIXED, 0, UINT32_MAX - 1),
	[DCCP_OPT_TX_CCIDS] = CCIDS("tx_ccid", tx_ccids),
	[DCCP_OPT_RX_CCIDS] = CCIDS("rx_ccid", rx_ccids),
	[DCCP_OPT_CONNECT_TIMEOUT] = TIME(connect_timeout, FIXED, 1),
	[DCCP_OPT_PEER_TIMEOUT] = TIME(peer_timeout, LIVE, 0),
	[DCCP_OPT_KEEPALIVE] = TIME(keepalive, LIVE, 0),
	[DCCP_OPT_LINGER] = TIME(linger, LIVE, 0),
	[DCCP_OPT_SEND_QUEUE] = RANGE(send_queue, OPTION_BYTES, LIVE, 1, LARGEST_QUEUE),
	[DCCP_OPT_SEND_QUEUE_LENGTH] = RANGE(send_queue_length, OPTION_NUMBER, LIVE, 0, 1000000),
	[DCCP_OPT_QUEUE_POLICY] = CHOICE(queue_policy, OPTION_CHOICE, LIVE, 2, policies),
	[DCCP_OPT_RECEIVE_QUEUE] = RANGE(receive_queue, OPTION_BYTES, LIVE, 1, LARGEST_QUEUE),
	[DCCP_OPT_EVENTS] = CHOICE(events, OPTION_SET, LIVE, 15, events),
	[DCCP_OPT_DSCP] = RANGE(dscp, OPTION_NUMBER, LIVE, 0, 63),
	[DCCP_OPT_ECN] = CHOICE(ecn, OPTION_CHOICE, FIXED, 2, ecn_modes),
	[DCCP_OPT_SEND_COVERAGE] = RANGE(send_coverage, OPTION_NUMBER, LIVE, 0, 15),
	[DCCP_OPT_MIN_COVERAGE] = RANGE(min_coverage, OPTION_NUMBER, FIXED, 0, 15),
	[DCCP_OPT_DATA_CHECKSUM] = SWITCH(data_checksum, LIVE),
	[DCCP_OPT_DELIVER_CORRUPT] = SWITCH(deliver_corrupt, LIVE),
	[DCCP_OPT_SHORT_SEQNOS] = SWITCH(short_seqnos, FIXED),
	[DCCP_OPT_SERVER_TIMEWAIT] = SWITCH(server_timewait, LIVE),
	[DCCP_OPT_HANDSHAKE_DATA] = SWITCH(handshake_data, FIXED),
	[DCCP_OPT_SLOW_RECEIVER] = SWITCH(slow_receiver, LIVE),
	[DCCP_OPT_STOP_RECEIVING] = SWITCH(stop_receiving, LIVE),
	[DCCP_OPT_MTU_PROBING] = SWITCH(mtu_probing, LIVE),
	[DCCP_OPT_SEND_TIMEOUT] = TIME(send_timeout, LIVE, 0),
	[DCCP_OPT_RECEIVE_TIMEOUT] = TIME(receive_timeout, LIVE, 0),
	[DCCP_OPT_RTT_ESTIMATE] = SWITCH(rtt_estimate, FIXED),
	[DCCP_OPT_ANNOUNCE_QUIESCENCE] = SWITCH(announce_quiescence, FIXED),
	[DCCP_OPT_UDP_PORT] = RANGE(udp_port, OPTION_NUMBER, FIXED, 0, UINT16_MAX),
	[DCCP_OPT_MIN_TIMEOUT] = RANGE(min_timeout, OPTION_MILLISECONDS, LIVE, 0, 60000),
	[DCCP_OPT_LIVE_CCID] = CHOICE(live_ccid, OPTION_CHOICE, FIXED, 2, live_ranks),
	[DCCP_OPT_MULTIPATH] = CHOICE(multipath, OPTION_CHOICE, FIXED, 4, schedulers),
	[DCCP_OPT_REORDER_WAIT] = RANGE(reorder_wait, OPTION_MILLISECONDS, LIVE, 0, 10000),
};

_Static_assert(ARRAY_SIZE(table) == SOCKET_OPTION_COUNT, "every option needs a row");
_Static_assert(SOCKET_OPTION_COUNT <= 64, "a set of options is one word");

const struct option_spec *option_spec(uint64_t option)
{
	return option < ARRAY_SIZE(table) ? &table[option] : NULL;
}

/* No gap, no reserved value and no repetition. Whether we implement them is the core's affair. */
static bool is_ccid_list(uint64_t list)
{
	for (; list != 0; list >>= 8) {
		uint8_t ccid = (uint8_t)list;

		if (ccid < FIRST_CCID || ccid == (uint8_t)(list >> 8) ||
		    ccid == (uint8_t)(list >> 16))
			return false;
	}
	return true;
}

bool option_accepts(uint64_t option, int64_t value)
{
	const struct option_spec *spec = option_spec(option);

	if (!spec || value < spec->least || value > spec->most)
		return false;
	return spec->syntax != OPTION_CCIDS || is_ccid_list((uint64_t)value);
}

int64_t options_get(const struct socket_options *options, uint64_t option)
{
	int64_t value;

	memcpy(&value, (const char *)options + table[option].offset, sizeof(value));
	return value;
}

void options_put(struct socket_options *options, uint64_t option, int64_t value)
{
	memcpy((char *)options + table[option].offset, &value, sizeof(value));
}

uint64_t options_named(const char *key)
{
	if (strcasecmp(key, BOTH_CCIDS) == 0)
		return OPTION_BIT(DCCP_OPT_TX_CCIDS) | OPTION_BIT(DCCP_OPT_RX_CCIDS);
	for (size_t i = 0; i < ARRAY_SIZE(table); i++)
		if (strcasecmp(key, table[i].name) == 0)
			return OPTION_BIT(i);
	return 0;
}

const char *via_fault(const char *via, size_t length)
{
	if (length >= DCCP_VIA_SIZE)
		return "the list is longer than 127 bytes";
	for (size_t i = 0; i <= length; i++) {
		bool ends_name = i == length || via[i] == ',';

		if (ends_name ? i == 0 || via[i - 1] == ',' : via[i] <= ' ' || via[i] > '~')
			return "expected interfaces or local addresses, such as wlan0,wwan0";
	}
	return NULL;
}

const char *options_key(size_t index)
{
	if (index == 0)
		return BOTH_CCIDS;
	return index <= ARRAY_SIZE(table) ? table[index - 1].name : NULL;
}
