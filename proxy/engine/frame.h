/* The relay's wire format (docs/framing.md), to and from plain structs. No state and no I/O. */
#ifndef PROXY_ENGINE_FRAME_H
#define PROXY_ENGINE_FRAME_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* "SC:?udp". A leading '?' is for private use (RFC 4340 8.1.2). */
#define FRAMING_SERVICE 0x3f756470
/* "SC:?dtl", for the same inside DTLS (RFC 5238 3.6). */
#define FRAMING_SERVICE_DTLS 0x3f64746c
#define FRAMING_VERSION 1

#define DATAGRAM_MAX 65535

#define FRAMING_HEADER_SIZE 1
#define FRAME_DATA_OVERHEAD 12
#define FRAME_SETTINGS_MAX_SIZE 35
#define FRAME_TIME_SIZE 14 /* at most */

enum frame_type {
	FRAME_DATA = 1,
	FRAME_SETTINGS = 2,
	FRAME_TIME = 3,
	FRAME_MARK = 8,
	FRAME_RECEIPT = 9,
};

/* All of a datagram, or a part. `offset` + `length` never exceeds `size`. */
struct fragment {
	uint32_t sequence;
	uint16_t size;
	uint16_t offset;
	uint16_t length;
	const uint8_t *bytes;
};

enum choice {
	CHOICE_UNSTATED,
	CHOICE_OFF,
	CHOICE_ON,
};

/* What the user of one end chose, where that overrides the defaults for video. */
struct video_wishes {
	bool are_stated; /* release 0.1 states none */
	bool has_latency;
	bool refuses_repair;
	bool ignores_media;
};

struct settings {
	bool is_answer;
	uint32_t latency_ms; /* 0 if none was stated */
	enum choice repair;
	bool plays_out; /* so it wants a TIME frame in every packet */
	bool confirms;	/* it answers a MARK */
	struct video_wishes video;
	/* Only a caller states these. Both are 0 if it did not. */
	uint64_t flow_id;
	uint32_t idle_timeout_ms;
};

/* When the datagrams of this packet reached the sender. It serves repair and playout. */
struct origin {
	uint32_t micros;	  /* by the sender's clock, from any start */
	uint16_t latency_ms;	  /* the sender's, for these datagrams; 0 if it was not stated */
	uint32_t waited_micros;	  /* for the handshake, before `micros` */
	bool is_only_for_playout; /* no repair will come */
	bool is_backlogged; /* its queue stands, so the packet says nothing of the path's delay */
	bool is_expiring;   /* it is dropping packets now, so nothing older is worth a wait */
	bool is_starting;   /* its datagrams have the start's allowance beyond their latency */
};

/* The sender has done all that it will for its first `count` datagrams. */
struct mark {
	uint32_t count;
	bool is_file;
	bool is_end;	/* there are no others */
	bool is_broken; /* it knows of a loss */
};

struct receipt {
	uint32_t limit; /* the first datagram of a file that must not be sent yet */
	bool is_final;	/* the stream has ended, and has left the receiver's output */
	bool is_broken; /* with a loss */
};

struct frame {
	enum frame_type type;
	union {
		struct fragment fragment;
		struct settings settings;
		struct origin origin;
		struct mark mark;
		struct receipt receipt;
	};
};

struct frame_reader {
	const uint8_t *next;
	size_t left;
};

enum frame_result {
	FRAME_READ,
	FRAME_END,
	FRAME_MALFORMED, /* the rest of the packet is given up */
};

/* False if the packet is not of our version. */
bool frame_reader_start(struct frame_reader *reader, const uint8_t *packet, size_t length);

/* Gives the next frame that this version understands. A fragment points into the packet. */
enum frame_result frame_read(struct frame_reader *reader, struct frame *frame);

/* Each returns the bytes written. The caller provides the room. */
size_t frame_write_header(uint8_t *out);
size_t frame_write_fragment(uint8_t *out, const struct fragment *fragment);
size_t frame_write_settings(uint8_t *out, const struct settings *settings);
size_t frame_write_time(uint8_t *out, const struct origin *origin);
size_t frame_write_mark(uint8_t *out, const struct mark *mark);
size_t frame_write_receipt(uint8_t *out, const struct receipt *receipt);

#endif
