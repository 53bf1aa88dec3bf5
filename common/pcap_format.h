/* The pcap file format, with nanosecond times. */
#ifndef COMMON_PCAP_FORMAT_H
#define COMMON_PCAP_FORMAT_H

#include <stdint.h>

#define LINKTYPE_RAW 101
#define LINKTYPE_LINUX_SLL 113

/* Both are in this host's byte order, which the magic number tells the reader. */
struct file_header {
	uint32_t magic;
	uint16_t major_version, minor_version;
	uint32_t reserved[2];
	uint32_t snap_length;
	uint32_t link_type;
};

struct record_header {
	uint32_t seconds, nanoseconds;
	uint32_t captured_length, length;
};

static inline struct file_header file_header_for(uint32_t link_type, uint32_t snap_length)
{
	return (struct file_header){ .magic = 0xa1b23c4d,
				     .major_version = 2,
				     .minor_version = 4,
				     .snap_length = snap_length,
				     .link_type = link_type };
}

#endif
