#include "link/stranded.h"

#include "common/address.h"
#include "link/host_network.h"
#include "proto/feature.h"

#include <stdio.h>

/*
 * Why the connection cannot go on, or NULL. Peers may well reach a server at the address of an
 * interface that is down, but a caller's address was chosen for a route through that interface.
 */
static const char *find_trouble(struct address_states *states, const struct conn *conn)
{
	enum address_state state = host_address_state(states, &conn_tuple(conn)->local);

	if (state == ADDRESS_GONE)
		return "this host no longer has the address";
	if (state == ADDRESS_DOWN && !conn_features(conn)->is_server)
		return "this host has taken down the interface of";
	return NULL;
}

static bool is_over(const struct conn *conn)
{
	struct dccp_info info;

	conn_info(conn, &info);
	return info.state == DCCP_STATE_CLOSED || info.state == DCCP_STATE_TIMEWAIT;
}

static bool has_paths(const struct conn *conn)
{
	struct dccp_path paths[DCCP_MAX_PATHS];

	return conn_paths(conn, paths) > 0;
}

/* If not, a new connection would fare no better, and the address may yet come back. */
static bool has_another_source(const struct links *links, const struct tuple *old)
{
	struct tuple fresh = { .remote = old->remote, .remote_udp_port = old->remote_udp_port };
	uint32_t mtu;

	return links_route(links, &fresh, &mtu) == 0 && links_use_host_address(links, &fresh) &&
	       !ip_equal(&fresh.local, &old->local);
}

void end_stranded_connections(struct stack *stack, const struct links *links)
{
	struct address_states states = { 0 };

	stack_review_uplinks(stack);
	for (struct conn *conn = stack_conn_after(stack, 0); conn;
	     conn = stack_conn_after(stack, conn_id(conn))) {
		const struct tuple *tuple = conn_tuple(conn);
		char address[ADDRESS_TEXT_SIZE], reason[RESET_TEXT_MAX];
		const char *trouble =
			links_use_host_address(links, tuple) ? find_trouble(&states, conn) : NULL;

		if (!trouble || is_over(conn) || has_paths(conn) ||
		    !has_another_source(links, tuple))
			continue;
		(void)snprintf(reason, sizeof(reason), "%s %s", trouble,
			       address_format(&tuple->local, address));
		conn_abort(conn, reason);
	}
}
