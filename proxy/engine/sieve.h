/*
 * A queue of a video flow's datagrams, from which whole frames can be taken out. The sender sheds
 * frames with one, and the receiver withholds them with another. No I/O.
 *
 * Until something is taken out, each datagram leaves exactly as it came. From then on datagrams
 * hold whole transport packets, and none is longer than the source's longest.
 */
#ifndef PROXY_ENGINE_SIEVE_H
#define PROXY_ENGINE_SIEVE_H

#include "proxy/engine/backlog.h"
#include "proxy/media/media.h"

/* The bytes of an entry in `waiting`. The layout's head and the datagram follow the labels. */
struct parcel {
	struct layout layout;
	uint16_t length;
	bool was_overtaken; /* all but its video has left, and null packets fill those places */
	struct video_frame *labels[];
};

/* Starts as zeroes, but for the first three. */
struct sieve {
	struct backlog waiting;
	void (*output)(void *owner, const uint8_t *bytes, size_t length, nanos time);
	void *owner;

	struct media media;
	size_t bytes;
	struct backlog_entry *next_to_overtake; /* NULL if all were overtaken */
	uint16_t longest;
	uint16_t owed; /* bytes of a transport packet whose head has left */
	bool is_editing;
};

static inline struct parcel *parcel_of(const struct backlog_entry *entry)
{
	return (struct parcel *)entry->bytes;
}

bool parcel_packet_is_null(const struct parcel *parcel, size_t index);

/*
 * `time` goes with the datagram to the output. Returns false if the datagram was not queued, since
 * the flow is not video or memory is out. The owner bounds the queue.
 */
bool sieve_push(struct sieve *sieve, const uint8_t *bytes, uint16_t length, nanos time, nanos now);

/* A frame that was kept may still be dropped, for the rest of it. */
void sieve_settle(struct video_frame *frame, enum fate fate);

/*
 * The label of the first datagram's packet with this index. After the whole packets comes the one
 * whose start would leave with that datagram. It has a label only if the rest of it is here.
 */
struct video_frame *sieve_frame(const struct sieve *sieve, size_t index);
/* Whether the start of that packet has left already. */
bool sieve_has_begun(const struct sieve *sieve, size_t index);

/* These two remove the first datagram. Each of its frames must have been settled. */
void sieve_pass_first(struct sieve *sieve, bool drops_nulls);
void sieve_drop_first(struct sieve *sieve);

/* Passes all but the video of `next_to_overtake`, ahead of its turn. */
void sieve_overtake(struct sieve *sieve);

/* Datagrams are missing between the last one that left and the first one. */
void sieve_mend(struct sieve *sieve);

/* Drops everything, with no output, and expects a new stream. Returns how many datagrams. */
size_t sieve_reset(struct sieve *sieve);

#endif
