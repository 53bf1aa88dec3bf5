#include "tools/sim/pcap.h"

#include "common/pcap_format.h"
#include "link/ip.h"

void pcap_write_header(FILE *file)
{
	const struct file_header header = file_header_for(LINKTYPE_RAW, IP_LARGEST_LENGTH);

	(void)fwrite(&header, sizeof(header), 1, file);
}

void pcap_write_packet(FILE *file, const struct outgoing *packet, nanos now)
{
	const struct ip_header ip = {
		.source = packet->tuple->local,
		.destination = packet->tuple->remote,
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
