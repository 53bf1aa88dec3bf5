/* How much one pass reads from a socket that never runs dry. recvmmsg() is replaced. */
#include "common/macros.h"
#include "link/socket_link.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/udp.h>
#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include <cmocka.h>

#define ENOUGH_PACKETS 1000000 /* to end a pass that has no bound */
#define ACK_LENGTH 32
#define FULL_LENGTH 1400

static size_t packet_length, packets_joined, delivered;

static size_t put_control(uint8_t *place, int level, int type, const void *value, size_t size)
{
	const struct cmsghdr header = { .cmsg_len = CMSG_LEN(size),
					.cmsg_level = level,
					.cmsg_type = type };

	memcpy(place, &header, sizeof(header));
	memcpy(place + CMSG_LEN(0), value, size);
	return CMSG_SPACE(size);
}

static void fill(struct mmsghdr *message)
{
	const struct in_addr loopback = { htonl(INADDR_LOOPBACK) };
	const struct sockaddr_in from = { .sin_family = AF_INET,
					  .sin_port = 1,
					  .sin_addr = loopback };
	const struct in_pktinfo to = { .ipi_addr = loopback, .ipi_spec_dst = loopback };
	struct msghdr *header = &message->msg_hdr;
	uint8_t *control = header->msg_control;
	int segment = (int)packet_length;
	size_t used = put_control(control, IPPROTO_IP, IP_PKTINFO, &to, sizeof(to));

	used += put_control(control + used, IPPROTO_UDP, UDP_GRO, &segment, sizeof(segment));
	header->msg_controllen = used;
	memcpy(header->msg_name, &from, sizeof(from));
	header->msg_namelen = sizeof(from);
	message->msg_len = (unsigned)(packet_length * packets_joined);
}

int recvmmsg(int fd, struct mmsghdr *messages, unsigned vlen, int flags, struct timespec *tmo)
{
	(void)fd, (void)flags, (void)tmo;
	errno = EAGAIN;
	if (delivered >= ENOUGH_PACKETS)
		return -1;
	for (unsigned i = 0; i < vlen; i++)
		fill(&messages[i]);
	return (int)vlen;
}

static void on_packet(void *context, const struct incoming *packet, nanos now)
{
	(void)context, (void)now;
	assert_int_equal(packet->length, packet_length);
	delivered++;
}

static size_t packets_in_a_pass(size_t length, size_t joined)
{
	static const struct link_receiver receiver = { .packet = on_packet };
	static uint8_t room[RECEIVE_BATCH][RECEIVE_ROOM];
	static struct socket_link link = { .link.receiver = &receiver, .received = room };
	struct ip_socket socket = {
		.owner = &link, .fd = -1, .v4 = true, .udp_port = 2, .serves = true, .joins = true
	};

	packet_length = length;
	packets_joined = joined;
	delivered = 0;
	ip_socket_receive(&socket);
	return delivered;
}

static void a_pass_takes_one_batch_of_full_packets(void **state)
{
	(void)state;
	assert_in_range(packets_in_a_pass(FULL_LENGTH, 1), RECEIVE_BATCH, 2 * RECEIVE_BATCH);
}

/* An audience answers a frame with thousands, and GRO may join those of each viewer. */
static void a_pass_takes_the_acknowledgements_of_a_large_audience(void **state)
{
	(void)state;
	assert_in_range(packets_in_a_pass(ACK_LENGTH, 1), 4000, 5000);
	assert_in_range(packets_in_a_pass(ACK_LENGTH, 24), 500 * 24, 40000);
}

static void a_flood_of_tiny_packets_that_gro_has_joined_does_not_hold_up_the_loop(void **state)
{
	(void)state;
	assert_in_range(packets_in_a_pass(1, 128), 1, 40000);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_pass_takes_one_batch_of_full_packets),
		cmocka_unit_test(a_pass_takes_the_acknowledgements_of_a_large_audience),
		cmocka_unit_test(
			a_flood_of_tiny_packets_that_gro_has_joined_does_not_hold_up_the_loop),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
