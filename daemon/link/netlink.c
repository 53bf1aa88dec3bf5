#include "link/netlink.h"

#include "common/address.h"

#include <errno.h>
#include <libmnl/libmnl.h>
#include <linux/pkt_sched.h>
#include <linux/rtnetlink.h>
#include <net/if.h>

#define SEQUENCE 1 /* each request has a socket of its own */

union message {
	struct nlmsghdr header;
	char bytes[8192];
};

static struct nlmsghdr *start_request(union message *message, uint16_t type, uint16_t flags)
{
	struct nlmsghdr *header;

	/* libmnl before 1.0.5 does not clear the padding of attributes. */
	memset(message, 0, sizeof(*message));
	header = mnl_nlmsg_put_header(message->bytes);
	header->nlmsg_type = type;
	header->nlmsg_flags = NLM_F_REQUEST | NLM_F_ACK | flags;
	header->nlmsg_seq = SEQUENCE;
	return header;
}

/* Sends the request, and reads answers over it up to the acknowledgement. */
static int converse(struct mnl_socket *socket, union message *message, mnl_cb_t on_answer,
		    void *data)
{
	int status = MNL_CB_OK;

	if (mnl_socket_bind(socket, 0, MNL_SOCKET_AUTOPID) < 0 ||
	    mnl_socket_sendto(socket, message, message->header.nlmsg_len) < 0)
		return errno;
	while (status == MNL_CB_OK) {
		ssize_t length = mnl_socket_recvfrom(socket, message, sizeof(*message));

		if (length < 0)
			return errno;
		status = mnl_cb_run(message, (size_t)length, SEQUENCE,
				    mnl_socket_get_portid(socket), on_answer, data);
	}
	return status == MNL_CB_ERROR ? errno : 0;
}

static int ask(union message *message, mnl_cb_t on_answer, void *data)
{
	struct mnl_socket *socket = mnl_socket_open(NETLINK_ROUTE);
	int error;

	if (!socket)
		return errno;
	error = converse(socket, message, on_answer, data);
	(void)mnl_socket_close(socket);
	return error;
}

int netlink_raise_device(unsigned device, uint32_t mtu, uint32_t queue_length)
{
	union message message;
	struct nlmsghdr *header = start_request(&message, RTM_SETLINK, 0);
	struct ifinfomsg *info = mnl_nlmsg_put_extra_header(header, sizeof(*info));

	info->ifi_index = (int)device;
	info->ifi_change = IFF_UP | IFF_MULTICAST;
	info->ifi_flags = IFF_UP;
	mnl_attr_put_u32(header, IFLA_MTU, mtu);
	mnl_attr_put_u32(header, IFLA_TXQLEN, queue_length);
	return ask(&message, NULL, NULL);
}

int netlink_remove_queue(unsigned device)
{
	union message message;
	struct nlmsghdr *header =
		start_request(&message, RTM_NEWQDISC, NLM_F_CREATE | NLM_F_REPLACE);
	struct tcmsg *discipline = mnl_nlmsg_put_extra_header(header, sizeof(*discipline));

	discipline->tcm_ifindex = (int)device;
	discipline->tcm_parent = TC_H_ROOT;
	mnl_attr_put_strz(header, TCA_KIND, "noqueue");
	return ask(&message, NULL, NULL);
}

static struct rtmsg *put_destination(struct nlmsghdr *header, const struct ip_address *address)
{
	struct rtmsg *route = mnl_nlmsg_put_extra_header(header, sizeof(*route));

	route->rtm_family = (unsigned char)address_family(address);
	route->rtm_dst_len = (unsigned char)(address_size(address) * 8);
	mnl_attr_put(header, RTA_DST, address_size(address), address_bytes(address));
	return route;
}

int netlink_add_route(unsigned device, const struct ip_address *address)
{
	union message message;
	struct nlmsghdr *header = start_request(&message, RTM_NEWROUTE, NLM_F_CREATE | NLM_F_EXCL);
	struct rtmsg *route = put_destination(header, address);

	route->rtm_table = RT_TABLE_MAIN;
	route->rtm_protocol = RTPROT_STATIC;
	route->rtm_type = RTN_UNICAST;
	/*
	 * The device has no IPv4 address, so the kernel borrows one for its pings and ICMP errors.
	 * Under this scope, unlike RT_SCOPE_LINK, it borrows only one that is good everywhere.
	 */
	route->rtm_scope = RT_SCOPE_UNIVERSE;
	mnl_attr_put_u32(header, RTA_OIF, device);
	return ask(&message, NULL, NULL);
}

static int read_route_attribute(const struct nlattr *attribute, void *data)
{
	struct kernel_route *route = data;

	if (mnl_attr_get_type(attribute) == RTA_OIF &&
	    mnl_attr_validate(attribute, MNL_TYPE_U32) == 0)
		route->device = mnl_attr_get_u32(attribute);
	if (mnl_attr_get_type(attribute) == RTA_PRIORITY &&
	    mnl_attr_validate(attribute, MNL_TYPE_U32) == 0)
		route->metric = mnl_attr_get_u32(attribute);
	return MNL_CB_OK;
}

static int read_route(const struct nlmsghdr *header, void *data)
{
	const struct rtmsg *found = mnl_nlmsg_get_payload(header);
	struct kernel_route *route = data;

	if (header->nlmsg_type != RTM_NEWROUTE ||
	    mnl_nlmsg_get_payload_len(header) < sizeof(*found))
		return MNL_CB_OK;
	route->type = found->rtm_type;
	return mnl_attr_parse(header, sizeof(*found), read_route_attribute, route);
}

static int look_up(const struct ip_address *address, unsigned flags, struct kernel_route *route)
{
	union message message;

	*route = (struct kernel_route){ .type = RTN_UNSPEC };
	put_destination(start_request(&message, RTM_GETROUTE, 0), address)->rtm_flags = flags;
	return ask(&message, read_route, route);
}

int netlink_get_route(const struct ip_address *address, struct kernel_route *route)
{
	return look_up(address, 0, route);
}

int netlink_match_route(const struct ip_address *address, struct kernel_route *route)
{
	return look_up(address, RTM_F_FIB_MATCH, route);
}

int netlink_match_route_by(const struct ip_address *address, const struct ip_address *source,
			   unsigned device, struct kernel_route *route)
{
	union message message;
	struct nlmsghdr *header = start_request(&message, RTM_GETROUTE, 0);
	struct rtmsg *wanted = put_destination(header, address);

	*route = (struct kernel_route){ .type = RTN_UNSPEC };
	wanted->rtm_flags = RTM_F_FIB_MATCH;
	mnl_attr_put_u32(header, RTA_OIF, device);
	if (source) {
		wanted->rtm_src_len = wanted->rtm_dst_len;
		mnl_attr_put(header, RTA_SRC, address_size(source), address_bytes(source));
	}
	return ask(&message, read_route, route);
}
