/* Init Cookies (RFC 4340 8.1.4): a half-open connection that the client holds for us. */
#ifndef PROTO_COOKIE_H
#define PROTO_COOKIE_H

#include "proto/option.h"
#include "proto/stack.h"

#define COOKIE_KEY_SIZE 32
#define COOKIE_MAX_OPTIONS 200
#define COOKIE_SECRET_SIZE 16

/* Starts as zeroes. */
struct cookie_keys {
	uint8_t keys[2][COOKIE_KEY_SIZE]; /* by the parity of their epoch */
	uint64_t epoch;			  /* that of the newer; 0 before the first */
};

/* Enough to process the Request a second time. */
struct cookie {
	seqno iss;
	seqno isr;
	uint32_t service;
	size_t options_length;
	uint8_t options[COOKIE_MAX_OPTIONS]; /* its Changes, and its MP_KEY */
	uint8_t secret[COOKIE_SECRET_SIZE];  /* not on the wire: sealing and opening derive it */
};

/* Replaces the keys that have aged out. A cookie is good for one to two minutes. */
void cookie_keys_rotate(struct cookie_keys *keys, const struct stack_driver *driver, nanos now);

/* False if the Request negotiates more than a cookie can hold. */
bool cookie_from_request(struct cookie *cookie, const struct packet *request, seqno iss);

/* Writes it as an option that only `tuple` can use. */
bool cookie_seal(struct cookie *cookie, const struct cookie_keys *keys, const struct tuple *tuple,
		 struct option_writer *writer);

/* False if it is forged, stale or another tuple's. */
bool cookie_open(struct cookie *cookie, const struct cookie_keys *keys, const struct tuple *tuple,
		 const struct option *option);

#endif
