#include "daemon/network.h"

#include "common/log.h"
#include "common/network_watch.h"
#include "daemon/route_keeper.h"
#include "link/link.h"
#include "link/stranded.h"

#include <errno.h>

static void on_changed(void *context)
{
	const struct network *network = context;

	links_refresh(network->links);
	if (network->keeper)
		route_keeper_restore(network->keeper);
	end_stranded_connections(network->stack, network->links);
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
