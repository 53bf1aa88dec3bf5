/* The keys of a UDP URL, under their own names and those that ffmpeg, VLC and SRT's tools use. */
#ifndef PROXY_ENDS_UDP_KEYS_H
#define PROXY_ENDS_UDP_KEYS_H

#include "proxy/ends/end_url.h"
#include "proxy/ends/udp_route.h"

/* After end_url_read_host(). `route` starts as zeroes, and then points into the URL. */
bool udp_keys_take(struct end_url *end, struct udp_route *route, char problem[PROBLEM_SIZE]);

#endif
