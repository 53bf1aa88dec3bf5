/* Captures in the pcap format, of raw IP with times in nanoseconds. Errors show in ferror(). */
#ifndef SIM_PCAP_H
#define SIM_PCAP_H

#include "common/nanos.h"
#include "proto/tuple.h"

#include <stdio.h>

void pcap_write_header(FILE *file);

/* The packet goes from its flow's local address to the remote one. */
void pcap_write_packet(FILE *file, const struct outgoing *packet, nanos now);

#endif
