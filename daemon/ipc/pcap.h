/* DCCP packets in the pcap file format, with nanosecond times and Linux's cooked header. No I/O. */
#ifndef IPC_PCAP_H
#define IPC_PCAP_H

#include "link/ip.h"

#include <sys/uio.h>
#include <time.h>

#define PCAP_RECORD_MAX (32 + IP_LARGEST_PACKET)

struct seen_packet {
	struct timespec time;
	struct tuple tuple;
	bool is_ours; /* sent, not received */
	uint8_t traffic_class;
	struct iovec pieces[2];
};

/* Both return the length written. A `snap_length` other than 0 cuts the DCCP packet short. */
size_t pcap_file_header(uint8_t out[PCAP_RECORD_MAX]);
size_t pcap_record(uint8_t out[PCAP_RECORD_MAX], const struct seen_packet *packet,
		   size_t snap_length);

#endif
