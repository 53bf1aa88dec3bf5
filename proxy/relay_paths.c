/* The log's lines about a flow's paths, from the changes in their figures. */
#include "proxy/relay_internal.h"

#include "libclient/explanation.h"

static void tell(const struct relay_flow *flow, const struct dccp_path *path,
		 enum dccp_path_news news)
{
	char text[EXPLANATION_SIZE];

	explain_path(path, news, text);
	if (news == DCCP_PATH_OPENED || news == DCCP_PATH_BACK)
		relay_note(flow->relay, "%s: %s", flow->name, text);
	else
		relay_warn(flow->relay, "%s: %s", flow->name, text);
}

static void follow(const struct relay_flow *flow, const struct dccp_path *path,
		   struct path_memory *told)
{
	bool is_lost = path->state == DCCP_PATH_STATE_LOST;

	/* Another path has taken its place. */
	if (path->outages < told->outages)
		*told = (struct path_memory){ 0 };
	if (path->outages > told->outages && !told->is_lost) {
		tell(flow, path, DCCP_PATH_LOST);
		told->is_lost = told->has_opened = true;
	}
	if (is_lost && !told->is_lost)
		tell(flow, path, DCCP_PATH_UNANSWERED);
	if (!is_lost && path->state != DCCP_PATH_STATE_JOINING &&
	    (told->is_lost || !told->has_opened)) {
		tell(flow, path, told->has_opened ? DCCP_PATH_BACK : DCCP_PATH_OPENED);
		told->has_opened = true;
	}
	told->is_lost = is_lost;
	told->outages = (uint32_t)path->outages;
}

void relay_follow_paths(struct relay_flow *flow, nanos now)
{
	const struct carrier_connection *connection = flow->channel.connection;
	struct path_watch *watch = &flow->path_watch;

	if (flow->channel.state != CHANNEL_OPEN)
		return;
	if (watch->connection_id != connection->info.id) {
		*watch = (struct path_watch){ .connection_id = connection->info.id };
		if (connection->path_count == 0 && !flow->relay->config->dccp.listens &&
		    carrier_asks_multipath(connection->carrier))
			tell(flow, NULL, DCCP_PATH_DECLINED);
	}
	watch->looked_at = now;
	for (size_t i = 0; i < connection->path_count; i++)
		follow(flow, &connection->paths[i], &watch->told[i]);
}
