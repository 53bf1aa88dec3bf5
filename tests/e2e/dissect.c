/*
 * Shows what our parser makes of packets, to compare with tshark.
 * Each line in is "SOURCE DESTINATION HEX"; each line out is JSON, in tshark's field names.
 */
#include "common/address.h"
#include "proto/option.h"

#include <inttypes.h>
#include <openssl/crypto.h>
#include <stdio.h>
#include <stdlib.h>

static void print_field(const char *name, uint64_t value)
{
	printf("\"%s\": %" PRIu64 ", ", name, value);
}

static void print_header(const struct packet *packet, size_t length)
{
	print_field("srcport", packet->source_port);
	print_field("dstport", packet->destination_port);
	print_field("data_offset", (length - packet->payload_length) / 4);
	print_field("ccval", packet->ccval);
	print_field("cscov", packet->cscov);
	print_field("type", packet->type);
	print_field("x", !packet->short_seqnos);
	print_field("seq_raw", packet->seq);
	if (packet_has_ack(packet->type))
		print_field("ack_raw", packet->ack);
	if (packet->type == PACKET_REQUEST || packet->type == PACKET_RESPONSE ||
	    packet->type == PACKET_LISTEN)
		print_field("service_code", packet->service);
	if (packet->type == PACKET_RESET) {
		print_field("reset_code", packet->reset.code);
		print_field("data1", packet->reset.data[0]);
		print_field("data2", packet->reset.data[1]);
		print_field("data3", packet->reset.data[2]);
	}
}

/* Each option but Padding, put back into its bytes. */
static void print_options(const struct packet *packet)
{
	struct option_reader reader = option_reader_for(packet);
	struct option option;
	const char *separator = "";

	fputs("\"options\": [", stdout);
	while (option_next(&reader, &option)) {
		printf("%s%s\"%02x", separator, option.mandatory ? "\"01\", " : "", option.type);
		if (option.data) {
			printf("%02x", option.length + 2U);
			for (size_t i = 0; i < option.length; i++)
				printf("%02x", option.data[i]);
		}
		putchar('"');
		separator = ", ";
	}
	putchar(']');
}

static void print_packet(const struct tuple *tuple, const uint8_t *bytes, size_t length)
{
	struct packet packet;
	enum packet_verdict verdict = packet_parse(&packet, tuple, bytes, length);

	if (verdict == PACKET_MALFORMED) {
		puts("{\"malformed\": 1}");
		return;
	}
	putchar('{');
	print_field("checksum.status", verdict == PACKET_VALID);
	print_header(&packet, length);
	print_options(&packet);
	puts("}");
}

static bool dissect_line(char *line)
{
	char *rest = NULL;
	const char *source = strtok_r(line, " \n", &rest);
	const char *destination = strtok_r(NULL, " \n", &rest);
	const char *hex = strtok_r(NULL, " \n", &rest);
	struct tuple tuple = { 0 };
	long length = 0;

	if (!hex || !address_parse(source, &tuple.remote) ||
	    !address_parse(destination, &tuple.local))
		return false;

	uint8_t *bytes = OPENSSL_hexstr2buf(hex, &length);

	if (!bytes)
		return false;
	print_packet(&tuple, bytes, (size_t)length);
	OPENSSL_free(bytes);
	return true;
}

int main(void)
{
	char *line = NULL;
	size_t room = 0;
	bool understood = true;

	while (understood && getline(&line, &room, stdin) > 0)
		understood = dissect_line(line);
	free(line);
	if (!understood)
		fputs("dissect: each line must be SOURCE DESTINATION HEX\n", stderr);
	return !understood || fflush(stdout) != 0;
}
