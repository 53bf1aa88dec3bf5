/* A UDP URL that listens: a socket for each of its addresses, for as long as the host has it. */
#ifndef PROXY_ENDS_UDP_INPUT_H
#define PROXY_ENDS_UDP_INPUT_H

#include "proxy/ends/reader.h"

struct udp_input;

/*
 * Listens on each of the end's addresses that it can, and keeps trying the others. NULL, with errno
 * set, if it can listen on none.
 */
struct udp_input *udp_input_open(struct udp_end *end, udp_take_fn *take, void *owner);

/* The end's addresses may have changed. Not from `take`. */
void udp_input_follow_name(struct udp_input *input);
/* The host's interfaces, addresses or routes have changed. Not from `take`. */
void udp_input_follow_network(struct udp_input *input);

/* The reader that heard this peer, whose socket is the one to answer by. It may be closed. */
struct udp_reader *udp_input_reader(struct udp_input *input, const struct udp_peer *peer);

/* These three take NULL. To stop is to take in what has already arrived, and nothing after it. */
void udp_input_count_overflow(struct udp_input *input);
void udp_input_stop(struct udp_input *input);
void udp_input_close(struct udp_input *input);

#endif
