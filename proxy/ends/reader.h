/* A UDP socket in the event loop. */
#ifndef PROXY_ENDS_READER_H
#define PROXY_ENDS_READER_H

#include "proxy/ends/gather.h"
#include "proxy/ends/udp_end.h"

struct udp_reader {
	struct udp_socket socket;
	struct event *readable; /* NULL while it is closed */
	struct event *rested;	/* pending instead, while datagrams gather */
	struct gather gather;
	nanos longest_pause; /* whatever reader_heed_latency() allows */
	udp_take_fn *take;
	void *owner;
};

/* For a reader whose socket is open. On failure, that is closed and errno is set. */
bool reader_watch(struct udp_reader *reader, struct udp_end *end, udp_take_fn *take, void *owner);

/* From `take`, for each consumer whose latency may be shorter than the end's. */
void reader_heed_latency(struct udp_reader *reader, nanos latency);
/* The same for how many flows get each datagram. It holds until the next call. */
void reader_heed_audience(struct udp_reader *reader, size_t flows);

/* Takes in what has already arrived, and nothing after it. */
void reader_stop(struct udp_reader *reader);
void reader_close(struct udp_reader *reader);

#endif
