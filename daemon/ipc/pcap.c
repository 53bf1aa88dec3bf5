/*
 * The core sees no IP header, so each record gets one made from the tuple. DCCP in UDP is written
 * as native DCCP, which is the only kind that Wireshark and tcpdump dissect.
 */
#include "ipc/pcap.h"

#include "common/bytes.h"
#include "common/macros.h"
#include "common/pcap_format.h"
#include "proto/checksum.h"
#include "proto/packet.h"

#include <arpa/inet.h>
#include <net/ethernet.h>
#include <net/if_arp.h>
#include <netpacket/packet.h>

#define AT_CHECKSUM 6 /* RFC 4340 5.1 */

/* In network byte order. Unlike raw IP, it says which way the packet went. */
struct cooked_header {
	uint16_t direction;
	uint16_t hardware_type;
	uint16_t address_length;
	uint8_t address[8];
	uint16_t protocol;
};

_Static_assert(sizeof(struct record_header) + sizeof(struct cooked_header) + IP_LARGEST_PACKET ==
		       PCAP_RECORD_MAX,
	       "the largest record fits");

size_t pcap_file_header(uint8_t out[PCAP_RECORD_MAX])
{
	const struct file_header header = file_header_for(LINKTYPE_LINUX_SLL, PCAP_RECORD_MAX);

	memcpy(out, &header, sizeof(header));
	return sizeof(header);
}

/* In UDP the field is unused (RFC 6773 3.3), and a dissector would call every packet damaged. */
static void supply_checksum(const struct tuple *tuple, uint8_t *bytes, size_t length)
{
	struct packet packet;
	size_t covered = length;
	uint64_t sum;

	if (packet_parse(&packet, tuple, bytes, length) != PACKET_VALID)
		return;
	if (packet.cscov) /* RFC 4340 9.2 */
		covered = length - packet.payload_length + (size_t)(packet.cscov - 1) * 4;
	put_be(bytes + AT_CHECKSUM, 2, 0);
	sum = checksum_pseudo_header(&tuple->local, &tuple->remote, DCCP_PROTOCOL, length);
	put_be(bytes + AT_CHECKSUM, 2, checksum_finish(checksum_add(sum, bytes, covered)));
}

/* Writes the headers that go between the record's and DCCP's, and returns their length. */
static size_t put_envelope(uint8_t *out, const struct seen_packet *packet, size_t dccp_length)
{
	const struct tuple *tuple = &packet->tuple;
	const struct cooked_header cooked = {
		.direction = htons(packet->is_ours ? PACKET_OUTGOING : PACKET_HOST),
		.hardware_type = htons(ARPHRD_NONE),
		.protocol = htons(ip_is_v4(&tuple->local) ? ETHERTYPE_IP : ETHERTYPE_IPV6),
	};
	const struct ip_header ip = {
		.source = packet->is_ours ? tuple->local : tuple->remote,
		.destination = packet->is_ours ? tuple->remote : tuple->local,
		.protocol = DCCP_PROTOCOL,
		.traffic_class = packet->traffic_class,
		.dont_fragment = true,
	};

	memcpy(out, &cooked, sizeof(cooked));
	return sizeof(cooked) + ip_build(out + sizeof(cooked), &ip, dccp_length);
}

size_t pcap_record(uint8_t out[PCAP_RECORD_MAX], const struct seen_packet *packet,
		   size_t snap_length)
{
	struct record_header record = { .seconds = (uint32_t)packet->time.tv_sec,
					.nanoseconds = (uint32_t)packet->time.tv_nsec };
	size_t length =
		min_u64(packet->pieces[0].iov_len + packet->pieces[1].iov_len, IP_LARGEST_LENGTH);
	size_t envelope = put_envelope(out + sizeof(record), packet, length);
	uint8_t *dccp = out + sizeof(record) + envelope;

	for (size_t i = 0, copied = 0; i < ARRAY_SIZE(packet->pieces) && copied < length; i++) {
		size_t part = min_u64(packet->pieces[i].iov_len, length - copied);

		memcpy(dccp + copied, packet->pieces[i].iov_base, part);
		copied += part;
	}
	if (tuple_is_in_udp(&packet->tuple))
		supply_checksum(&packet->tuple, dccp, length);
	record.length = (uint32_t)(envelope + length);
	record.captured_length =
		(uint32_t)(envelope + (snap_length ? min_u64(snap_length, length) : length));
	memcpy(out, &record, sizeof(record));
	return sizeof(record) + record.captured_length;
}
