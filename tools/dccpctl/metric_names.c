#include "tools/dccpctl/metric_names.h"

static const struct metric of_stack[] = {
	{ "connections", "Connections, apart from the half-open and those in TIMEWAIT.",
	  .type = GAUGE },
	{ "half_open", "Handshakes that peers have begun and not finished.", .type = GAUGE,
	  .name = "half_open_connections" },
	{ "timewait", "Ended connections in TIMEWAIT.", .type = GAUGE,
	  .name = "timewait_connections" },
	{ "listeners", "Listeners.", .type = GAUGE },
	{ "packets_received", "DCCP packets received, on all links.", .type = COUNTER },
	{ "packets_sent", "DCCP packets sent, on all links.", .type = COUNTER },
	{ "requests_refused", "Requests of peers that were refused.", .type = COUNTER },
	{ "resets_sent", "Resets sent, normal closes included.", .type = COUNTER },
	{ "resets_suppressed", "Resets held back by their rate limit.", .type = COUNTER },
	{ "cookies_sent", "Init Cookies sent.", .type = COUNTER },
	{ "cookies_accepted", "Init Cookies that came back valid.", .type = COUNTER },
	{ "cookies_rejected", "Init Cookies that came back invalid.", .type = COUNTER },
	{ "joins_opened", "Subflows that joined a multipath connection.", .type = COUNTER },
	{ "joins_refused", "Joins that failed to prove the connection's keys.", .type = COUNTER },
	{ "half_open_evicted", "Half-open connections dropped to make room.", .type = COUNTER },
	{ "timewait_evicted", "TIMEWAIT states cut short to make room.", .type = COUNTER },
	{ "path_errors_accepted", "ICMP errors that matched a recent packet.", .type = COUNTER },
	{ "path_errors_ignored", "ICMP errors that matched none.", .type = COUNTER },
	{ 0 },
};

const struct metric_group stack_metrics = {
	.prefix = "",
	.metrics = of_stack,
	.drops = { "dropped_packets", "Packets that the protocol discarded.", .type = COUNTER },
	.is_open = true,
};

static const struct metric of_traffic[] = {
	{ "datagrams_sent", "Datagrams sent, on all connections.", .type = COUNTER },
	{ "datagrams_received", "Datagrams received, on all connections.", .type = COUNTER },
	{ "bytes_sent", "Data sent.", .type = COUNTER, .name = "sent_bytes" },
	{ "bytes_received", "Data received.", .type = COUNTER, .name = "received_bytes" },
	{ "lost", "Datagrams lost in the network.", .type = COUNTER, .name = "datagrams_lost" },
	{ "ecn_marked", "Datagrams marked by ECN.", .type = COUNTER, .name = "datagrams_marked" },
	{ "rejected_by_peer", "Datagrams that peers reported dropping.", .type = COUNTER,
	  .name = "datagrams_rejected" },
	{ 0 },
};

const struct metric_group traffic_metrics = {
	.prefix = "",
	.metrics = of_traffic,
	.drops = { "dropped_datagrams", "Datagrams that connections dropped.", .type = COUNTER },
	.is_open = true,
};

static const struct metric of_client[] = {
	{ "sockets", "Sockets that programs hold.", .type = GAUGE },
	{ "queued_bytes", "What send and receive queues hold.", .type = GAUGE },
	{ "requests_waiting", "Clients that have yet to send their request.", .type = GAUGE },
	{ "requests", "Requests of programs.", .type = COUNTER },
	{ "requests_timed_out", "Clients that sent no request in time.", .type = COUNTER },
	{ "malformed_messages", "Messages that broke the IPC protocol.", .type = COUNTER },
	{ "refused_at_limit", "Sockets refused at a limit.", .type = COUNTER },
	{ "dropped_events", "Events dropped because a program did not read.", .type = COUNTER },
	{ 0 },
};

const struct metric_group client_metrics = {
	.prefix = "client_",
	.metrics = of_client,
	.is_open = true,
};

static const struct metric of_capture[] = {
	{ "running", "Captures in progress.", .type = GAUGE },
	{ "packets", "Packets queued for captures.", .type = COUNTER },
	{ "dropped", "Packets left out of captures with slow readers.", .type = COUNTER,
	  .name = "dropped_packets" },
	{ 0 },
};

const struct metric_group capture_metrics = {
	.prefix = "capture_",
	.metrics = of_capture,
	.is_open = true,
};

static const struct metric of_link[] = {
	{ "packets_received", "Packets received.", .type = COUNTER },
	{ "bytes_received", "Bytes received.", .type = COUNTER, .name = "received_bytes" },
	{ "packets_sent", "Packets sent.", .type = COUNTER },
	{ "bytes_sent", "Bytes sent.", .type = COUNTER, .name = "sent_bytes" },
	{ "packets_looped", "Packets between the daemon's own addresses.", .type = COUNTER },
	{ "packets_reassembled", "Packets put together from IP fragments.", .type = COUNTER },
	{ "packets_fragmented", "Packets sent as IP fragments.", .type = COUNTER },
	{ "pings_answered", "ICMP echo requests answered.", .type = COUNTER },
	{ "icmp_errors_received", "ICMP errors received.", .type = COUNTER },
	{ "icmp_errors_sent", "ICMP errors sent.", .type = COUNTER },
	{ "icmp_suppressed", "ICMP messages held back by their rate limit.", .type = COUNTER },
	{ "packets_offloaded", "Packets sent in batches by GSO or io_uring.", .type = COUNTER },
	{ 0 },
};

const struct metric_group link_metrics = {
	.prefix = "link_",
	.metrics = of_link,
	.drops = { "dropped_packets", "Packets that the link discarded.", .type = COUNTER },
	.is_open = true,
};

static const struct metric of_connection[] = {
	{ "rtt_us", "The smoothed round-trip time.", .type = GAUGE, .name = "rtt_seconds",
	  .per_unit = 1e6 },
	{ "min_rtt_us", "The shortest recent round-trip time.", .type = GAUGE,
	  .name = "min_rtt_seconds", .per_unit = 1e6 },
	{ "delivery_rate_bps", "The rate at which data has lately reached the peer.", .type = GAUGE,
	  .name = "delivered_bytes_per_second", .per_unit = 8 },
	{ "target_bps", "The rate that an encoder should use now, or 0.", .type = GAUGE,
	  .name = "target_bytes_per_second", .per_unit = 8 },
	{ "allowed_rate_bps", "The rate that congestion control allows.", .type = GAUGE,
	  .name = "allowed_bytes_per_second", .per_unit = 8 },
	{ "loss_event_rate_ppm", "The loss event rate of CCID 3 and 4.", .type = GAUGE,
	  .name = "loss_event_ratio", .per_unit = 1e6 },
	{ "max_packet_size", "The largest datagram that can be sent.", .type = GAUGE,
	  .name = "max_datagram_bytes" },
	{ "queued_bytes", "Data that waits to be sent.", .type = GAUGE },
	{ "datagrams_sent", "Datagrams sent.", .type = COUNTER },
	{ "datagrams_received", "Datagrams received.", .type = COUNTER },
	{ "bytes_sent", "Data sent.", .type = COUNTER, .name = "sent_bytes" },
	{ "bytes_received", "Data received.", .type = COUNTER, .name = "received_bytes" },
	{ "lost", "Datagrams lost in the network.", .type = COUNTER, .name = "datagrams_lost" },
	{ "ecn_marked", "Datagrams marked by ECN.", .type = COUNTER, .name = "datagrams_marked" },
	{ 0 },
};

const struct metric_group connection_metrics = {
	.prefix = "connection_",
	.metrics = of_connection,
	.drops = { "dropped_datagrams", "Datagrams dropped at this end.", .type = COUNTER },
};

static const struct metric of_path[] = {
	{ "rtt_us", "The path's smoothed round-trip time.", .type = GAUGE, .name = "rtt_seconds",
	  .per_unit = 1e6 },
	{ "allowed_rate_bps", "The rate that congestion control allows on the path.", .type = GAUGE,
	  .name = "allowed_bytes_per_second", .per_unit = 8 },
	{ "bytes_sent", "Data sent on the path.", .type = COUNTER, .name = "sent_bytes" },
	{ "bytes_received", "Data received on the path.", .type = COUNTER,
	  .name = "received_bytes" },
	{ "lost", "Datagrams that the path lost.", .type = COUNTER, .name = "datagrams_lost" },
	{ "outages", "How often the path was lost.", .type = COUNTER },
	{ 0 },
};

const struct metric_group path_metrics = { .prefix = "path_", .metrics = of_path };
