#include "daemon/network.h"

#include "common/address.h"
#include "common/log.h"
#include "common/network_watch.h"
#include "daemon/route_keeper.h"
#include "link/host_network.h"
#include "link/link.h"
#include "proto/feature.h"
#include "proto/stack.h"

#include <errno.h>
#include <stdio.h>

/* ---- Connections whose address has gone ---- */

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

/* If not, a new connection would fare no better, and the address may yet come back. */
static bool has_another_source(const struct links *links, const struct tuple *old)
{
	struct tuple fresh = { .remote = old->remote, .remote_udp_port = old->remote_udp_port };
	uint32_t mtu;

	return links_route(links, &fresh, &mtu) == 0 && links_use_host_address(links, &fresh) &&
	       !ip_equal(&fresh.local, &old->local);
}

/* A connection cannot change its address, so its program had best call again at once. */
static void end_stranded_connections(const struct network *network)
{
	struct address_states states = { 0 };

	for (struct conn *conn = stack_conn_after(network->stack, 0); conn;
	     conn = stack_conn_after(network->stack, conn_id(conn))) {
		const struct tuple *tuple = conn_tuple(conn);
		char address[ADDRESS_TEXT_SIZE], reason[RESET_TEXT_MAX];
		const char *trouble = links_use_host_address(network->links, tuple)
					      ? find_trouble(&states, conn)
					      : NULL;

		if (!trouble || is_over(conn) || !has_another_source(network->links, tuple))
			continue;
		(void)snprintf(reason, sizeof(reason), "%s %s", trouble,
			       address_format(&tuple->local, address));
		conn_abort(conn, reason);
	}
}

/* ---- Changes ---- */

static void on_changed(void *context)
{
	const struct network *network = context;

	links_refresh(network->links);
	if (network->keeper)
		route_keeper_restore(network->keeper);
	end_stranded_connections(network);
}

void network_follow(struct network *network, struct event_base *base,
		    const struct identity *identity)
{
	const struct link *tun = links_find_kind(network->links, "tun");

	network->watch = network_watch_new(base, on_changed, network);
	if (!network->watch) {
		log_warning("cannot watch for changes of addresses and routes: %s",
			    strerror(errno));
		return;
	}
	if (tun) {
		network->keeper = route_keeper_new(base, identity, tun->device, &tun->addresses);
		if (!network->keeper)
			log_warning("cannot start the process that restores the routes to %s: %s",
				    tun->name, strerror(errno));
	}
	on_changed(network); /* the links were opened before the watch */
}

void network_close(struct network *network)
{
	network_watch_free(network->watch);
	route_keeper_free(network->keeper);
}
