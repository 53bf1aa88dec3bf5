/* Follows the PAT and the PMTs (H.222.0 2.4.4), to learn what each PID carries. */
#ifndef PROXY_MEDIA_TABLES_H
#define PROXY_MEDIA_TABLES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define TABLES_MAX_PROGRAMS 64
#define TABLES_MAX_SECTION 1024

/* Starts as zeroes, but for the first two. */
struct tables {
	/* For each stream of each PMT, every time that the PMT is repeated. */
	void (*stream)(void *owner, uint16_t pid, uint8_t stream_type);
	void *owner;

	uint16_t pmt_pids[TABLES_MAX_PROGRAMS];
	size_t pmt_count;

	/* One section at a time may span packets. */
	uint16_t section_pid;
	size_t section_length;
	uint8_t section[TABLES_MAX_SECTION];
};

/* Returns whether the packet carries either table. */
bool tables_take(struct tables *tables, const uint8_t *packet);

#endif
