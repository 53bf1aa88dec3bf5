/* What the owner is told about the paths, one by one and together. */
#include "proto/multipath/internal.h"

/* Section 4: a narrower path does not lower the maximum packet size while there is a wider one. */
#define LEAST_SHARED_MTU 1280

static void emit(struct multipath *mp, const struct path *path, enum dccp_path_news news)
{
	conn_emit(mp->conn, DCCP_EVENT_PATH, news, (uint64_t)(path - mp->paths));
}

void path_report_up(struct multipath *mp, struct path *path)
{
	bool is_news = path->is_lost || !path->has_opened;
	enum dccp_path_news news = path->has_opened ? DCCP_PATH_BACK : DCCP_PATH_OPENED;

	path->is_lost = false;
	path->has_opened = true;
	if (is_news)
		emit(mp, path, news);
}

void path_report_lost(struct multipath *mp, struct path *path)
{
	if (path->is_lost)
		return;
	path->is_lost = true;
	path->figures.outages += path->has_opened;
	emit(mp, path, path->has_opened ? DCCP_PATH_LOST : DCCP_PATH_UNANSWERED);
}

const struct subflow *multipath_lead(const struct conn *conn)
{
	const struct multipath *mp = conn->multipath;
	const struct path *path;

	if (mp->lead && mp->lead->is_chosen)
		return mp->lead->subflow;
	FOR_EACH_PATH (path, mp)
		if (path->is_chosen)
			return path->subflow;
	return &conn->first;
}

static bool is_wide(const struct path *path)
{
	return path->subflow->pmtu.current >= LEAST_SHARED_MTU;
}

size_t multipath_packet_size(const struct conn *conn)
{
	const struct multipath *mp = conn->multipath;
	const struct path *path;
	size_t least = SIZE_MAX;
	bool has_wide = false;

	if (!mp->is_established)
		return conn->first.env.max_packet_size;
	FOR_EACH_PATH (path, mp)
		has_wide |= path->is_chosen && is_wide(path);
	FOR_EACH_PATH (path, mp)
		if (path_is_open(path) && (is_wide(path) || !has_wide))
			least = min_u64(least, path->subflow->env.max_packet_size);
	return least == SIZE_MAX ? conn->max_packet_size : least;
}

static uint64_t in_microseconds(nanos time)
{
	return (time + MICROSECOND - 1) / MICROSECOND;
}

static struct dccp_path describe(const struct path *path, nanos now)
{
	const struct subflow *subflow = path->subflow;
	struct dccp_path figures = path->figures;
	struct dccp_info info = { 0 };

	figures.priority = min_u64(path->priority, path->own_priority);
	if (path->is_lost || !subflow)
		figures.state = DCCP_PATH_STATE_LOST;
	else if (!path->has_opened)
		figures.state = DCCP_PATH_STATE_JOINING;
	else if (path->health.is_late)
		figures.state = DCCP_PATH_STATE_LATE;
	else
		figures.state = path->is_chosen ? DCCP_PATH_STATE_ACTIVE : DCCP_PATH_STATE_STANDBY;
	if (!path_is_open(path))
		return figures;
	subflow_describe_congestion(subflow, &info);
	figures.path_mtu = subflow->pmtu.current;
	figures.rtt_us = in_microseconds(subflow->rtt.smoothed);
	figures.min_rtt_us = in_microseconds(rtt_least(&subflow->rtt));
	figures.congestion_window = info.congestion_window;
	figures.allowed_rate_bps = info.allowed_rate_bps;
	/* The last sample of a path that has fallen idle says nothing about the present. */
	if (now - path->last_sent < SECOND && !path->health.is_late)
		figures.delivery_rate_bps =
			(uint64_t)(8 * subflow->sent.delivery.latest.payload_rate);
	return figures;
}

static uint64_t combine(uint64_t a, uint64_t b, bool adds)
{
	return adds ? a + b : max_u64(a, b);
}

void multipath_describe(const struct conn *conn, struct dccp_info *info)
{
	const struct multipath *mp = conn->multipath;
	bool adds = conn->options.multipath != DCCP_MULTIPATH_COPY;
	const struct path *path;

	if (!conn_carries_data(conn))
		return;
	info->allowed_rate_bps = info->delivery_rate_bps = info->congestion_window = 0;
	FOR_EACH_PATH (path, mp) {
		struct dccp_path figures;

		if (!path->is_chosen)
			continue;
		figures = describe(path, conn_now(conn));
		info->allowed_rate_bps =
			combine(info->allowed_rate_bps, figures.allowed_rate_bps, adds);
		info->delivery_rate_bps =
			combine(info->delivery_rate_bps, figures.delivery_rate_bps, adds);
		info->congestion_window =
			combine(info->congestion_window, figures.congestion_window, adds);
	}
}

size_t conn_paths(const struct conn *conn, struct dccp_path paths[DCCP_MAX_PATHS])
{
	const struct multipath *mp = conn->multipath;

	if (!mp)
		return 0;
	for (size_t i = 0; i < mp->path_count; i++)
		paths[i] = describe(&mp->paths[i], conn_now(conn));
	return mp->path_count;
}
