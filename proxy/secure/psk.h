/* A pre-shared key for DTLS (RFC 4279), from a file or a passphrase. No message quotes either. */
#ifndef PROXY_SECURE_PSK_H
#define PROXY_SECURE_PSK_H

#include "proxy/secure/credentials.h"

#define PSK_MIN_SIZE 16
#define PSK_MAX_SIZE 64

/* The context then owns the key, and wipes it when its last session ends. */
bool psk_load(SSL_CTX *context, const struct credential_keys *keys, char problem[PROBLEM_SIZE]);

bool psk_is_derived(const SSL_CTX *context);

/* True also if neither has one. */
bool psk_is_same(const SSL_CTX *a, const SSL_CTX *b);

#endif
