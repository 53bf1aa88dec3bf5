/* What all carriers have in common. */
#include "proxy/carrier/carrier.h"

#include "common/macros.h"

#include <stdlib.h>

/* Before it connects, a DCCP_ASYNC socket knows only the options that were set on it. */
bool carrier_read_options(const struct dccp_url *url, struct option_choices *options)
{
	struct dccp_socket *socket = dccp_open(DCCP_ASYNC);
	bool is_applied = socket && dccp_url_apply(url, socket) == 0;

	*options = (struct option_choices){ 0 };
	for (unsigned option = 0; is_applied && option < SOCKET_OPTION_COUNT; option++) {
		int64_t value;

		if (dccp_get_option(socket, option, &value) < 0)
			continue;
		options_put(&options->values, option, value);
		options->chosen |= OPTION_BIT(option);
	}
	dccp_close(socket);
	return is_applied;
}

void carrier_take_figures(struct carrier_connection *connection, const struct dccp_info *info)
{
	struct counters *counters = connection->carrier->counters;

#define NEWS(field) (info->field - min_u64(connection->info.field, info->field))
	counters->dccp_out_bytes += NEWS(bytes_sent);
	counters->packets_sent += NEWS(datagrams_sent);
	counters->dropped_packets.expired += NEWS(dropped_expired);
	counters->dropped_packets.queue_full += NEWS(dropped_queue_full);
	counters->dropped_packets.too_large += NEWS(dropped_too_large);
	counters->dropped_packets.unsent_at_close += NEWS(dropped_at_close);
	counters->dropped_packets.lost += NEWS(lost);
	counters->dropped_packets.rejected_by_peer += NEWS(rejected_by_peer);
	counters->dropped_packets.input_overflow += NEWS(dropped_receive_queue);
#undef NEWS
	connection->info = *info;
}

void carrier_take_paths(struct carrier_connection *connection, const struct dccp_path *paths,
			size_t count)
{
	if (count > 0 && !connection->paths)
		connection->paths = calloc(DCCP_MAX_PATHS, sizeof(*paths));
	connection->path_count = connection->paths ? min_u64(count, DCCP_MAX_PATHS) : 0;
	for (size_t i = 0; i < connection->path_count; i++)
		connection->paths[i] = paths[i];
}

void carrier_report_failure(const struct carrier_connection *connection, const char *why,
			    int refusal, nanos now)
{
	char advised[PROBLEM_SIZE * 2];

	(void)snprintf(advised, sizeof(advised), "%s%s", why,
		       refusal == DCCP_RESET_BAD_SERVICE_CODE
			       ? "; it also differs if only one end has a key or framing=plain"
			       : "");
	connection->callbacks->ended(connection->owner, advised, now);
}
