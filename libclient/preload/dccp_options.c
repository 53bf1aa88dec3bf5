/* The socket options of SOL_DCCP, in terms of the daemon's. */
#include "libclient/preload/emulated.h"

#include "common/macros.h"

#include <limits.h>
#include <linux/dccp.h>
#include <netinet/in.h>
#include <string.h>

/* Without CCID 248, which a program for Linux knows nothing of. Only its user can ask for that. */
static const uint8_t available_ccids[] = { 2, 3, 4 };

/* Linux's figures for CCID 3, which its public headers lack. Times are in microseconds. */
struct tfrc_rx_info {
	uint32_t receive_rate, rtt, loss_event_rate;
};

struct tfrc_tx_info {
	uint64_t rate, receive_rate; /* 64ths of a byte a second */
	uint32_t calculated_rate, rtt, loss_event_rate_ppm, timeout, packet_interval;
};

/* ---- Setting ---- */

static int set_services(struct emulated *sock, const void *value, socklen_t length)
{
	struct choices *choices = &sock->choices, before = *choices;
	uint32_t codes[DCCP_SERVICE_LIST_MAX_LEN];
	size_t count = length / sizeof(*codes);

	if (length > sizeof(codes))
		return failure(EINVAL);
	memcpy(codes, value, length);
	for (size_t i = 0; i < count; i++) {
		codes[i] = ntohl(codes[i]);
		if (!option_accepts(DCCP_OPT_SERVICE, codes[i]))
			return failure(EINVAL);
	}
	memcpy(choices->services, codes, count * sizeof(*codes));
	choices->service_count = count;
	/* After connect() it is too late to matter, but Linux lets it pass. */
	if (sock->phase != PHASE_LISTENING || request_option(sock, DCCP_OPT_SERVICE, codes[0]) == 0)
		return 0;
	*choices = before;
	return -1;
}

static int set_ccids(struct emulated *sock, int name, const uint8_t *list, socklen_t length)
{
	uint8_t wanted[ARRAY_SIZE(available_ccids)] = { 0 };
	size_t count = 0;
	int64_t packed;

	if (length < 1 || length > UINT8_MAX)
		return failure(EINVAL);
	if (!is_unconnected(sock))
		return failure(EISCONN);
	for (size_t i = 0; i < length; i++) {
		if (!memchr(available_ccids, list[i], sizeof(available_ccids)))
			return failure(EINVAL);
		if (!memchr(wanted, list[i], count))
			wanted[count++] = list[i];
	}
	packed = DCCP_CCIDS(wanted[0], wanted[1], wanted[2]);
	if (name != DCCP_SOCKOPT_RX_CCID && request_option(sock, DCCP_OPT_TX_CCIDS, packed) < 0)
		return -1;
	return name == DCCP_SOCKOPT_TX_CCID ? 0 : request_option(sock, DCCP_OPT_RX_CCIDS, packed);
}

static int queue_length(const struct emulated *sock)
{
	int64_t length = sock->choices.options.send_queue_length;

	return length ? (int)length : DEFAULT_QUEUE_LENGTH;
}

static int set_policy(struct emulated *sock, int policy)
{
	if (!is_unconnected(sock))
		return failure(EISCONN);
	if (policy == DCCPQ_POLICY_SIMPLE)
		return request_option(sock, DCCP_OPT_QUEUE_POLICY, DCCP_QUEUE_FIFO);
	if (policy != DCCPQ_POLICY_PRIO)
		return failure(EINVAL);
	if (request_option(sock, DCCP_OPT_SEND_QUEUE_LENGTH, queue_length(sock)) < 0)
		return -1;
	return request_option(sock, DCCP_OPT_QUEUE_POLICY, DCCP_QUEUE_PRIORITY);
}

static int set_number(struct emulated *sock, int name, int number)
{
	int64_t longest = option_spec(DCCP_OPT_SEND_QUEUE_LENGTH)->most;

	switch (name) {
	case DCCP_SOCKOPT_SERVER_TIMEWAIT:
		if (!sock->accepted)
			return failure(EOPNOTSUPP);
		return request_option(sock, DCCP_OPT_SERVER_TIMEWAIT, number != 0);
	case DCCP_SOCKOPT_SEND_CSCOV:
		return request_option(sock, DCCP_OPT_SEND_COVERAGE, number);
	case DCCP_SOCKOPT_RECV_CSCOV:
		return number == 0 ? 0 : request_option(sock, DCCP_OPT_MIN_COVERAGE, number);
	case DCCP_SOCKOPT_QPOLICY_ID:
		return set_policy(sock, number);
	case DCCP_SOCKOPT_QPOLICY_TXQLEN:
		return request_option(sock, DCCP_OPT_SEND_QUEUE_LENGTH,
				      number < longest ? number : longest);
	default:
		return failure(ENOPROTOOPT);
	}
}

int set_dccp_option(struct emulated *sock, int name, const void *value, socklen_t length)
{
	int number;

	if (name == DCCP_SOCKOPT_PACKET_SIZE || name == DCCP_SOCKOPT_CHANGE_L ||
	    name == DCCP_SOCKOPT_CHANGE_R)
		return 0; /* without effect on Linux too */
	if (name == DCCP_SOCKOPT_CCID || name == DCCP_SOCKOPT_TX_CCID ||
	    name == DCCP_SOCKOPT_RX_CCID)
		return set_ccids(sock, name, value, length);
	if (length < sizeof(number))
		return failure(EINVAL);
	if (name == DCCP_SOCKOPT_SERVICE)
		return set_services(sock, value, length);
	memcpy(&number, value, sizeof(number));
	return set_number(sock, name, number);
}

/* ---- Getting ---- */

static int give_whole(const void *ours, size_t size, void *value, socklen_t *length)
{
	return *length < size ? failure(EINVAL) : give_value(ours, size, value, length);
}

static int give_number(int64_t wide, void *value, socklen_t *length)
{
	int number = (int)wide;

	return give_whole(&number, sizeof(number), value, length);
}

static int give_services(const struct choices *choices, void *value, socklen_t *length)
{
	uint32_t codes[DCCP_MAX_SERVICES];
	size_t count = choices->service_count;

	for (size_t i = 0; i < count; i++)
		codes[i] = htonl(choices->services[i]);
	return give_whole(codes, count * sizeof(*codes), value, length);
}

static bool is_tfrc(uint64_t ccid)
{
	return ccid == 3 || ccid == 4;
}

static int give_negotiated(const struct dccp_info *info, int name, void *value, socklen_t *length)
{
	struct tfrc_rx_info rx = { .rtt = (uint32_t)info->rtt_us };
	struct tfrc_tx_info tx;

	memset(&tx, 0, sizeof(tx)); /* its padding too */
	tx.rate = info->allowed_rate_bps / CHAR_BIT * 64;
	tx.rtt = rx.rtt;
	tx.loss_event_rate_ppm = (uint32_t)info->loss_event_rate_ppm;
	if (name == DCCP_SOCKOPT_TX_CCID && info->tx_ccid)
		return give_number((int64_t)info->tx_ccid, value, length);
	if (name == DCCP_SOCKOPT_RX_CCID && info->rx_ccid)
		return give_number((int64_t)info->rx_ccid, value, length);
	if (name == DCCP_SOCKOPT_CCID_TX_INFO && is_tfrc(info->tx_ccid))
		return give_whole(&tx, sizeof(tx), value, length);
	if (name == DCCP_SOCKOPT_CCID_RX_INFO && is_tfrc(info->rx_ccid))
		return give_whole(&rx, sizeof(rx), value, length);
	return failure(ENOPROTOOPT);
}

int get_dccp_option(int fd, struct emulated *sock, int name, void *value, socklen_t *length)
{
	const struct socket_options *options = &sock->choices.options;
	bool connected = current_phase(fd, sock) == PHASE_CONNECTED;
	struct dccp_info info = { 0 };

	if (*length < sizeof(int))
		return failure(EINVAL);
	switch (name) {
	case DCCP_SOCKOPT_PACKET_SIZE:
		return 0;
	case DCCP_SOCKOPT_SERVICE:
		return give_services(&sock->choices, value, length);
	case DCCP_SOCKOPT_AVAILABLE_CCIDS:
		return give_value(available_ccids, sizeof(available_ccids), value, length);
	case DCCP_SOCKOPT_GET_CUR_MPS:
		if (connected)
			(void)request_info(sock, NULL); /* failing that, the last figure stands */
		return give_number(sock->max_packet_size, value, length);
	case DCCP_SOCKOPT_SERVER_TIMEWAIT:
		return give_number(options->server_timewait, value, length);
	case DCCP_SOCKOPT_SEND_CSCOV:
		return give_number(options->send_coverage, value, length);
	case DCCP_SOCKOPT_RECV_CSCOV:
		return give_number(options->min_coverage, value, length);
	case DCCP_SOCKOPT_QPOLICY_ID:
		return give_number(options->queue_policy == DCCP_QUEUE_PRIORITY, value, length);
	case DCCP_SOCKOPT_QPOLICY_TXQLEN:
		return give_number(queue_length(sock), value, length);
	default:
		if (connected && request_info(sock, &info) < 0 && errno != ESRCH)
			return -1;
		return give_negotiated(&info, name, value, length);
	}
}
