/* The keys and certificates of one relay, read from their files, and the DTLS policy for them. */
#ifndef PROXY_SECURE_CREDENTIALS_H
#define PROXY_SECURE_CREDENTIALS_H

#include "proxy/problem.h"

#include <openssl/ssl.h>
#include <sys/types.h>

/* The URL's keys. Those not given are NULL. */
struct credential_keys {
	const char *psk_file;
	const char *passphrase;
	const char *passphrase_file;
	const char *passphrase_env;
	const char *cert;
	const char *key;
	const char *ca;
	const char *peer_name;
};

/* How many of them give a key that both ends share. */
static inline int credential_keys_shared(const struct credential_keys *keys)
{
	return !!keys->psk_file + !!keys->passphrase + !!keys->passphrase_file +
	       !!keys->passphrase_env;
}

static inline bool credential_keys_given(const struct credential_keys *keys)
{
	return credential_keys_shared(keys) > 0 || keys->cert || keys->key || keys->ca ||
	       keys->peer_name;
}

/* Whether they make sense together. */
bool credential_keys_check(const struct credential_keys *keys, bool listens,
			   char problem[PROBLEM_SIZE]);

/* `host` is NULL for a listener. A caller verifies it, unless there is a `peer_name`. */
SSL_CTX *credentials_load(const struct credential_keys *keys, const char *host,
			  char problem[PROBLEM_SIZE]);

/* Up to `size` bytes, which leave no copy in a buffer. -1 with errno set. */
ssize_t secret_file_read(const char *path, char *bytes, size_t size);

/* The first reason in OpenSSL's queue of errors, which it empties. */
const char *openssl_reason(void);

#endif
