/* Packets that an attacker on the path makes: their checksums hold, and their numbers may. */
#ifndef TESTS_FUZZ_FORGERY_H
#define TESTS_FUZZ_FORGERY_H

#include "ends.h"

/* Gives the end a packet of any type, with numbers near those that it expects. */
void forge_packet(struct end *end, struct input *input);

/* Gives the end its next packet from the wire, changed. */
void tamper_with_packet(struct end *end, struct input *input);

/* Gives the end an ICMP error about its last packet, or about one like it. */
void forge_path_error(struct end *end, struct input *input);

#endif
