/* Socket options. */
#include "probe.h"

#include <stdint.h>

static void general(void)
{
	struct linger linger = { 1, 7 };
	socklen_t length = sizeof(linger);
	int fd = new_socket(0);

	SHOW(get_number(fd, SOL_SOCKET, SO_TYPE));
	SHOW(get_number(fd, SOL_SOCKET, SO_PROTOCOL));
	SHOW(get_number(fd, SOL_SOCKET, SO_DOMAIN));
	SHOW(get_number(fd, SOL_SOCKET, SO_REUSEADDR));
	SHOW(set_number(fd, SOL_SOCKET, SO_REUSEADDR, 9));
	SHOW(get_number(fd, SOL_SOCKET, SO_REUSEADDR));
	SHOW(set_number(fd, SOL_SOCKET, SO_SNDBUF, 10000));
	SHOW(get_number(fd, SOL_SOCKET, SO_SNDBUF));
	SHOW(set_number(fd, IPPROTO_IP, IP_TOS, 0xb8));
	SHOW(get_number(fd, IPPROTO_IP, IP_TOS));
	SHOW(set_number(fd, IPPROTO_IP, IP_TTL, 1000));
	SHOW(set_number(fd, IPPROTO_TCP, 1, 1));
	SHOW(setsockopt(fd, SOL_SOCKET, SO_LINGER, &linger, length));
	linger.l_linger = 0;
	SHOW(getsockopt(fd, SOL_SOCKET, SO_LINGER, &linger, &length));
	SHOW(linger.l_linger);
	close(fd);
}

static void before_connecting(void)
{
	static const int names[] = {
		DCCP_SOCKOPT_SERVICE,	 DCCP_SOCKOPT_GET_CUR_MPS,    DCCP_SOCKOPT_SERVER_TIMEWAIT,
		DCCP_SOCKOPT_SEND_CSCOV, DCCP_SOCKOPT_RECV_CSCOV,     DCCP_SOCKOPT_TX_CCID,
		DCCP_SOCKOPT_QPOLICY_ID, DCCP_SOCKOPT_QPOLICY_TXQLEN, 99,
	};
	uint8_t ccids[8] = { 0 };
	socklen_t length = sizeof(ccids);
	int fd = new_socket(0);

	for (size_t i = 0; i < sizeof(names) / sizeof(*names); i++) {
		printf("option %d: ", names[i]);
		SHOW(get_number(fd, SOL_DCCP, names[i]));
	}
	SHOW(getsockopt(fd, SOL_DCCP, DCCP_SOCKOPT_AVAILABLE_CCIDS, ccids, &length));
	SHOW(ccids[0] * 10 + ccids[1]);
	SHOW(setsockopt(fd, SOL_DCCP, DCCP_SOCKOPT_CCID, "\x63", 1));
	SHOW(setsockopt(fd, SOL_DCCP, DCCP_SOCKOPT_SERVICE, "ab", 2));
	SHOW(set_number(fd, SOL_DCCP, DCCP_SOCKOPT_SERVICE, -1));
	SHOW(set_number(fd, SOL_DCCP, DCCP_SOCKOPT_SERVER_TIMEWAIT, 1));
	SHOW(set_number(fd, SOL_DCCP, DCCP_SOCKOPT_SEND_CSCOV, 16));
	SHOW(set_number(fd, SOL_DCCP, DCCP_SOCKOPT_SEND_CSCOV, 3));
	SHOW(set_number(fd, SOL_DCCP, DCCP_SOCKOPT_RECV_CSCOV, 2));
	SHOW(set_number(fd, SOL_DCCP, DCCP_SOCKOPT_QPOLICY_ID, 2));
	SHOW(set_number(fd, SOL_DCCP, DCCP_SOCKOPT_QPOLICY_TXQLEN, -1));
	SHOW(set_number(fd, SOL_DCCP, DCCP_SOCKOPT_QPOLICY_TXQLEN, 20));
	SHOW(get_number(fd, SOL_DCCP, DCCP_SOCKOPT_QPOLICY_TXQLEN));
	close(fd);
}

static long send_with_priority(int fd, uint32_t priority)
{
	_Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(priority))] = { 0 };
	struct iovec piece = { "urgent", 6 };
	struct msghdr message = { .msg_iov = &piece,
				  .msg_iovlen = 1,
				  .msg_control = control,
				  .msg_controllen = sizeof(control) };
	struct cmsghdr *part = (struct cmsghdr *)control;

	part->cmsg_level = SOL_DCCP;
	part->cmsg_type = DCCP_SCM_PRIORITY;
	part->cmsg_len = CMSG_LEN(sizeof(priority));
	memcpy(CMSG_DATA(part), &priority, sizeof(priority));
	return sendmsg(fd, &message, 0);
}

static long size_of_option(int fd, int name)
{
	uint64_t value[16];
	socklen_t length = sizeof(value);

	return getsockopt(fd, SOL_DCCP, name, value, &length) < 0 ? -1 : (long)length;
}

static void when_connected(void)
{
	struct address address;
	int listener = new_listener(&address), client = new_socket(0), server;

	SHOW(setsockopt(client, SOL_DCCP, DCCP_SOCKOPT_TX_CCID, "\3", 1));
	SHOW(setsockopt(client, SOL_DCCP, DCCP_SOCKOPT_RX_CCID, "\2", 1));
	SHOW(set_number(client, SOL_DCCP, DCCP_SOCKOPT_QPOLICY_ID, DCCPQ_POLICY_PRIO));
	MUST(connect(client, &address.any, address.length));
	server = MUST(accept(listener, NULL, NULL));
	SHOW(get_number(client, SOL_DCCP, DCCP_SOCKOPT_TX_CCID));
	SHOW(get_number(client, SOL_DCCP, DCCP_SOCKOPT_RX_CCID));
	SHOW(get_number(server, SOL_DCCP, DCCP_SOCKOPT_RX_CCID));
	SHOW(size_of_option(client, DCCP_SOCKOPT_CCID_TX_INFO));
	SHOW(size_of_option(client, DCCP_SOCKOPT_CCID_RX_INFO));
	SHOW(size_of_option(server, DCCP_SOCKOPT_CCID_RX_INFO));
	SHOW(setsockopt(client, SOL_DCCP, DCCP_SOCKOPT_CCID, "\2", 1));
	SHOW(set_number(client, SOL_DCCP, DCCP_SOCKOPT_QPOLICY_ID, DCCPQ_POLICY_SIMPLE));
	SHOW(set_number(client, SOL_DCCP, DCCP_SOCKOPT_RECV_CSCOV, 1));
	SHOW(set_number(server, SOL_DCCP, DCCP_SOCKOPT_SERVER_TIMEWAIT, 1));
	SHOW(get_number(server, SOL_DCCP, DCCP_SOCKOPT_SERVER_TIMEWAIT));
	SHOW(send_with_priority(server, 7));
	SHOW(send_with_priority(client, 7));
	show_datagram(server);
	close(client);
	close(server);
	close(listener);
}

void probe_options(void)
{
	general();
	before_connecting();
	when_connected();
}
