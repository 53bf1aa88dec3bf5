#include "tools/sim/trace.h"

#include <inttypes.h>

void trace_write_header(FILE *file)
{
	(void)fputs("time_s,flow,direction,ccid,offered_bps,sent_bps,goodput_bps,allowed_rate_bps,"
		    "cwnd,rtt_ms,loss_event_rate,send_queue,link_queue,delay_ms,target_bps\n",
		    file);
}

void trace_write_row(FILE *file, nanos now, const char *name, enum direction direction,
		     const struct stream_sample *sample, uint64_t link_queue)
{
	const struct dccp_info *info = &sample->info;

	(void)fprintf(file, "%.6f,%s,%s,%" PRIu64 ",%.0f,%.0f,%.0f,%" PRIu64 ",",
		      (double)now / SECOND, name, direction_names[direction], info->tx_ccid,
		      sample->offered_bps, sample->sent_bps, sample->goodput_bps,
		      info->allowed_rate_bps);
	(void)fprintf(file, "%" PRIu64 ",%.3f,%.6f,%" PRIu64 ",%" PRIu64 ",",
		      info->congestion_window, (double)info->rtt_us / 1e3,
		      (double)info->loss_event_rate_ppm / 1e6, info->queued_datagrams, link_queue);
	if (sample->longest_delay != NEVER)
		(void)fprintf(file, "%.3f", (double)sample->longest_delay / MILLISECOND);
	(void)fprintf(file, ",%" PRIu64 "\n", info->target_bps);
}
