/*
 * On the wire: epoch (1), ISS (6), ISR (6), Service Code (4), the Request's Changes, and a
 * truncated HMAC-SHA-256 over the tuple and all of those. Nothing in it is secret. The rest
 * of the HMAC is, and serves as the random bytes that the connection must find again.
 */
#include "proto/cookie.h"

#include "common/bytes.h"
#include "proto/multipath/suboption.h"

#include <openssl/crypto.h>
#include <openssl/hmac.h>

#define EPOCH_LENGTH (60 * SECOND)

enum {
	AT_EPOCH = 0,
	AT_ISS = 1,
	AT_ISR = 7,
	AT_SERVICE = 13,
	AT_OPTIONS = 17,
	TAG_SIZE = 16,
};

_Static_assert(AT_OPTIONS + COOKIE_MAX_OPTIONS + TAG_SIZE <= OPTION_MAX_DATA,
	       "one option holds it");

void cookie_keys_rotate(struct cookie_keys *keys, const struct stack_driver *driver, nanos now)
{
	uint64_t epoch = now / EPOCH_LENGTH + 2;

	if (epoch == keys->epoch)
		return;
	if (epoch != keys->epoch + 1)
		driver->random(driver->context, keys->keys[(epoch - 1) % 2], COOKIE_KEY_SIZE);
	driver->random(driver->context, keys->keys[epoch % 2], COOKIE_KEY_SIZE);
	keys->epoch = epoch;
}

static bool is_kept(const struct option *option)
{
	return option->usable &&
	       (option->type == OPTION_CHANGE_L || option->type == OPTION_CHANGE_R ||
		(option->type == OPTION_MULTIPATH && option->data[0] == MP_KEY));
}

bool cookie_from_request(struct cookie *cookie, const struct packet *request, seqno iss)
{
	struct option_reader reader = option_reader_for(request);
	struct option_writer changes;
	struct option option;

	option_writer_init(&changes, sizeof(cookie->options));
	while (option_next(&reader, &option)) {
		if (!is_kept(&option))
			continue;
		if (option.mandatory)
			option_put(&changes, OPTION_MANDATORY, NULL, 0);
		option_put(&changes, option.type, option.data, option.length);
	}
	cookie->iss = iss;
	cookie->isr = request->seq;
	cookie->service = request->service;
	cookie->options_length = changes.length;
	memcpy(cookie->options, changes.bytes, changes.length);
	return !changes.overflowed;
}

static bool make_tag(const struct cookie_keys *keys, const struct tuple *tuple, const uint8_t *body,
		     size_t length, uint8_t tag[TAG_SIZE], uint8_t secret[COOKIE_SECRET_SIZE])
{
	uint8_t message[sizeof(*tuple) + OPTION_MAX_DATA], digest[EVP_MAX_MD_SIZE];

	memcpy(message, tuple, sizeof(*tuple));
	memcpy(message + sizeof(*tuple), body, length);
	if (!HMAC(EVP_sha256(), keys->keys[body[AT_EPOCH] % 2], COOKIE_KEY_SIZE, message,
		  sizeof(*tuple) + length, digest, NULL))
		return false;
	memcpy(tag, digest, TAG_SIZE);
	memcpy(secret, digest + TAG_SIZE, COOKIE_SECRET_SIZE);
	return true;
}

bool cookie_seal(struct cookie *cookie, const struct cookie_keys *keys, const struct tuple *tuple,
		 struct option_writer *writer)
{
	size_t length = AT_OPTIONS + cookie->options_length;
	uint8_t bytes[OPTION_MAX_DATA];

	bytes[AT_EPOCH] = (uint8_t)keys->epoch;
	put_be(bytes + AT_ISS, 6, cookie->iss);
	put_be(bytes + AT_ISR, 6, cookie->isr);
	put_be(bytes + AT_SERVICE, 4, cookie->service);
	memcpy(bytes + AT_OPTIONS, cookie->options, cookie->options_length);
	return make_tag(keys, tuple, bytes, length, bytes + length, cookie->secret) &&
	       option_put(writer, OPTION_INIT_COOKIE, bytes, length + TAG_SIZE);
}

bool cookie_open(struct cookie *cookie, const struct cookie_keys *keys, const struct tuple *tuple,
		 const struct option *option)
{
	uint8_t tag[TAG_SIZE];
	size_t length;

	if (option->length < AT_OPTIONS + TAG_SIZE ||
	    option->length > AT_OPTIONS + COOKIE_MAX_OPTIONS + TAG_SIZE)
		return false;
	length = (size_t)option->length - TAG_SIZE;
	if (!make_tag(keys, tuple, option->data, length, tag, cookie->secret) ||
	    CRYPTO_memcmp(tag, option->data + length, TAG_SIZE) != 0)
		return false;
	cookie->iss = get_be(option->data + AT_ISS, 6);
	cookie->isr = get_be(option->data + AT_ISR, 6);
	cookie->service = (uint32_t)get_be(option->data + AT_SERVICE, 4);
	cookie->options_length = length - AT_OPTIONS;
	memcpy(cookie->options, option->data + AT_OPTIONS, cookie->options_length);
	return true;
}
