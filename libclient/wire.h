/*
 * The IPC message format, which docs/ipc.md specifies.
 *
 * A message is a run of records. A record is a header, fixed-width fields, and a tail of bytes.
 * A reader ignores fields past those that it knows, and takes missing ones as zero, so the structs
 * here may gain members at their end. Nothing is aligned; numbers are in the host's byte order.
 */
#ifndef LIBCLIENT_WIRE_H
#define LIBCLIENT_WIRE_H

#include "libclient/options.h"

#define WIRE_VERSION 1
#define WIRE_DEFAULT_PATH "/run/dccpd/dccpd.sock"
#define WIRE_USER_PATH "dccpd/dccpd.sock" /* under XDG_RUNTIME_DIR */

#define WIRE_MESSAGE_MAX (96 * 1024UL) /* DCCP_BATCH datagrams at an MTU of 1500 */
#define WIRE_CONTROL_MAX 4096	       /* any message without datagrams, events or JSON */

enum wire_type {
	/* A request. TEXT also carries the answer to WIRE_OP_MANAGE. */
	WIRE_REQUEST = 1,
	WIRE_OPTION,
	WIRE_LOCAL,
	WIRE_REMOTE,
	WIRE_SERVICE,
	WIRE_HANDSHAKE,
	WIRE_TEXT,
	WIRE_VIA,

	/* From the client, afterwards. */
	WIRE_SEND = 32,
	WIRE_PADDING,
	WIRE_TAKEN,

	/* From the daemon. */
	WIRE_REPLY = 64,
	WIRE_SOCKET,
	WIRE_OPTIONS, /* its fields are a struct socket_options */
	WIRE_INFO,    /* a struct dccp_info */
	WIRE_OPENED,
	WIRE_MPS,
	WIRE_DATAGRAM,
	WIRE_EVENT, /* a struct dccp_event */
	WIRE_ACCEPTED,
	WIRE_END,
	WIRE_CAPTURE, /* a struct dccp_capture_progress, and part of a pcap file */
	WIRE_PATH,    /* a struct dccp_path; one for each path follows INFO */
};

enum wire_operation {
	WIRE_OP_CONNECT = 1,
	WIRE_OP_LISTEN,
	WIRE_OP_QUERY,
	WIRE_OP_SET_OPTIONS,
	WIRE_OP_ABORT,
	WIRE_OP_DEFAULTS,
	WIRE_OP_MANAGE,
};

struct wire_header {
	uint16_t type;
	uint16_t fields_length;
	uint32_t tail_length;
};

/* Its tail holds hints: each is a struct wire_option that a daemon may ignore if it lacks it. */
struct wire_request {
	uint32_t version;
	uint32_t operation;
	uint64_t instance;
	uint64_t id;
	uint32_t batch; /* the most datagrams and events in a message to the client; 0 means 1 */
	uint32_t backlog;
	uint64_t flags;
};

#define WIRE_QUIET 0x1	    /* send no OPENED or MPS message, so that readable means data or END */
#define WIRE_TRIAL 0x2	    /* close the listener as soon as the reply is written */
#define WIRE_IPV6_ONLY 0x4  /* a listener at :: leaves IPv4 to others */
#define WIRE_KNOWS_LIVE 0x8 /* without it, DCCP_OPT_LIVE_CCID is off unless it is given */

struct wire_option {
	uint64_t option;
	int64_t value;
};

struct wire_endpoint {
	uint8_t address[16]; /* as struct ip_address */
	uint16_t port;
	uint16_t zero[3];
};

/* Of SERVICE. */
struct wire_value {
	uint32_t value;
};

struct wire_mps {
	uint32_t value;
	uint32_t changes; /* so far: a reply can overtake older announcements */
};

struct wire_send {
	uint64_t deadline;
	uint64_t tag;
	uint32_t flags;
	uint32_t priority;
};

#define WIRE_SEND_FLAGS (DCCP_MSG_JOINED | DCCP_MSG_NOTIFY)

/* The tail says why, if `error` is set. */
struct wire_reply {
	uint32_t version;
	int32_t error;
};

struct wire_socket {
	uint64_t instance;
	uint64_t id;
	struct wire_endpoint local;
	struct wire_endpoint remote;
};

struct wire_datagram {
	uint32_t flags;
};

/* The tail is the Reset's Error Text, raw. */
struct wire_end {
	int32_t error;
	int32_t reset_code;
	uint32_t reset_by_peer;
};

/* ---- Reading. A record points into its message. ---- */

struct wire_reader {
	const uint8_t *next;
	size_t left;
};

struct wire_record {
	uint16_t type;
	const uint8_t *fields;
	size_t fields_length;
	const uint8_t *tail;
	size_t tail_length;
};

/* False at the end of the message. If `left` is not 0 then, the message is malformed. */
bool wire_next(struct wire_reader *reader, struct wire_record *record);

/* Fills all `size` bytes of a struct from the record's fields. */
void wire_fields(const struct wire_record *record, void *fields, size_t size);

/* ---- Writing ---- */

struct wire_writer {
	uint8_t *bytes;
	size_t capacity;
	size_t length;
	bool overflowed; /* a record did not fit, and was left out */
};

#define WIRE_WRITER(array) { .bytes = (array), .capacity = sizeof(array) }

static inline size_t wire_size(size_t fields_length, size_t tail_length)
{
	return sizeof(struct wire_header) + fields_length + tail_length;
}

void wire_put(struct wire_writer *writer, enum wire_type type, const void *fields,
	      size_t fields_length, const void *tail, size_t tail_length);

/* For a record that is one struct and no tail. */
#define WIRE_PUT(writer, type, fields) wire_put(writer, type, fields, sizeof(*(fields)), NULL, 0)

/* Where a user's own daemon listens. False, with `path` untouched, if there is no such place. */
bool wire_user_path(char *path, size_t size);

/* Gives a Unix socket room for two of the largest messages, whatever the host's default. */
bool wire_size_buffer(int fd);

/* The same, but for four if it serves a queue so large that its owner wants speed above all. */
bool wire_size_buffer_for(int fd, int64_t queue_bytes);

#endif
