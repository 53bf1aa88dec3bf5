/*
 * A UDP URL to send to. Each user gets a source port of its own, so that the receiver can tell them
 * apart and reply, unless the URL fixes the port: then they share it. When the name or the host's
 * network changes, the sockets are made again on the same ports.
 */
#ifndef PROXY_ENDS_UDP_OUTPUT_H
#define PROXY_ENDS_UDP_OUTPUT_H

#include "proxy/ends/reader.h"

struct udp_output;
struct udp_port;

/* Replies go to `take_replies`, with a port's user as the owner. NULL if out of memory. */
struct udp_output *udp_output_new(struct udp_end *end, udp_take_fn *take_replies);

/* The end's addresses or the host's network may have changed. Not from `take_replies`. */
void udp_output_follow(struct udp_output *output);

/* A socket has reported this errno: looks for a better way soon. */
void udp_output_doubt(struct udp_output *output, int error);

/* These three take NULL. To stop is to take the replies that have already arrived, and no more. */
void udp_output_count_overflow(struct udp_output *output);
void udp_output_stop(struct udp_output *output);
void udp_output_free(struct udp_output *output); /* once its ports are closed */

/* NULL, with errno set, on failure. */
struct udp_port *udp_port_open(struct udp_output *output, void *user);

/* The reader whose socket to send by. It may be closed. The port's replies now go to `user`. */
struct udp_reader *udp_port_use(struct udp_port *port, void *user);

/* `to` takes the place of the user `from`. Either may be NULL, whose replies are dropped. */
void udp_port_hand_over(struct udp_port *port, const void *from, void *to);
/* Takes NULL. */
void udp_port_close(struct udp_port *port, const void *user);

#endif
