#include "tools/sim/pcap.h"

#include "link/ip.h"

#define NANOSECOND_MAGIC 0xa1b23c4d
#define LINKTYPE_RAW 101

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

void pcap_write_header(FILE *file)
{
	const struct file_header header = { NANOSECOND_MAGIC,  2,	    4, { 0 },
					    IP_LARGEST_LENGTH, LINKTYPE_RAW };

	(void)fwrite(&header, sizeof(header), 1, file);
}

void pcap_write_packet(FILE *file, const struct outgoing *packet, nanos now)
{
	const struct ip_header ip = {
		.source = packet->flow->local,
		.destination = packet->flow->remote,
		.protocol = DCCP_PROTOCOL,
		.traffic_class = packet->traffic_class,
		.dont_fragment = true,
	};
	uint8_t built[IP_LARGEST_BUILT_HEADER];
	size_t dccp_length = packet->header_length + packet->payload_length;
	size_t ip_length = ip_build(built, &ip, dccp_length);
	uint32_t length = (uint32_t)(ip_length + dccp_length);
	const struct record_header record = { (uint32_t)(now / SECOND), (uint32_t)(now % SECOND),
					      length, length };

	(void)fwrite(&record, sizeof(record), 1, file);
	(void)fwrite(built, 1, ip_length, file);
	(void)fwrite(packet->header, 1, packet->header_length, file);
	if (packet->payload_length > 0)
		(void)fwrite(packet->payload, 1, packet->payload_length, file);
}
