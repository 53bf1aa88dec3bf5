/* A pre-shared key for DTLS (RFC 4279). No message ever quotes its file. */
#ifndef PROXY_SECURE_PSK_H
#define PROXY_SECURE_PSK_H

#include "proxy/problem.h"

#include <openssl/ssl.h>

#define PSK_MIN_SIZE 16
#define PSK_MAX_SIZE 64

/* The context then owns the key, and wipes it when its last session ends. */
bool psk_load(SSL_CTX *context, const char *path, char problem[PROBLEM_SIZE]);

/* True also if neither has one. */
bool psk_is_same(const SSL_CTX *a, const SSL_CTX *b);

#endif
