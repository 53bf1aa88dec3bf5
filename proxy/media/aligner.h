/* Finds the transport packets in datagrams, which may cut them anywhere or wrap them in RTP. */
#ifndef PROXY_MEDIA_ALIGNER_H
#define PROXY_MEDIA_ALIGNER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define TS_PACKET_BYTES 188

enum wrapping {
	WRAPPING_FOREIGN, /* no transport stream */
	WRAPPING_BARE,
	WRAPPING_RTP,
};

/* Where the packets lie, if the datagram is put behind the `head` that the last ones left over. */
struct layout {
	enum wrapping wrapping;
	uint16_t head;	 /* bytes of the first packet that came before this datagram */
	uint16_t offset; /* of the first packet; 0 if it has a head */
	uint16_t count;	 /* of whole packets */
	uint16_t tail;	 /* bytes of one that is still incomplete */
};

/* Starts as zeroes. */
struct aligner {
	uint16_t length;
	uint8_t head[TS_PACKET_BYTES];
};

struct layout aligner_measure(const struct aligner *aligner, const uint8_t *bytes, size_t length);

/* Keeps the tail for the next datagram. */
void aligner_advance(struct aligner *aligner, const struct layout *layout, const uint8_t *bytes,
		     size_t length);

#endif
