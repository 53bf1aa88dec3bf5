/* Everything that a client sends is validated here, into plain structs, with no I/O. */
#ifndef IPC_DECODE_H
#define IPC_DECODE_H

#include "libclient/wire.h"
#include "proto/tuple.h"

/* Its pointers lead into the message. */
struct request {
	struct wire_request head; /* `batch` is between 1 and DCCP_BATCH */
	struct tuple tuple;	  /* what is not given is zero */
	bool has_remote;
	struct socket_options options;
	uint64_t options_set;
	uint32_t services[DCCP_MAX_SERVICES];
	size_t service_count;
	const uint8_t *handshake;
	size_t handshake_length;
	char via[DCCP_VIA_SIZE];
	const char *text; /* unterminated */
	size_t text_length;
};

/* An errno, or 0, and a sentence for the client. EPROTO means that the message was malformed. */
struct verdict {
	int error;
	char text[1024];
};

/* Fills in the verdict and returns false. */
bool refuse(struct verdict *verdict, int error, const char *format, ...)
	__attribute__((format(printf, 3, 4)));

bool decode_request(const uint8_t *bytes, size_t length, struct request *request,
		    struct verdict *verdict);

/* Copies the options that the request sets. */
void request_apply_options(const struct request *request, struct socket_options *options);

/* Whether a later message consists of whole records of `type`, and padding. */
bool message_holds_only(const uint8_t *bytes, size_t length, enum wire_type type);

/* From a WIRE_SEND record. */
struct dccp_message decode_send(const struct wire_record *record);

#endif
