/* Whose certificates to accept: the authorities and CRLs of a `ca` file, and the peer's name. */
#ifndef PROXY_SECURE_TRUST_H
#define PROXY_SECURE_TRUST_H

#include "proxy/problem.h"

#include <openssl/ssl.h>

/* Makes the context require and verify a certificate. Any name will do if `name` is NULL. */
bool trust_load(SSL_CTX *context, const char *ca, const char *name, char problem[PROBLEM_SIZE]);

/* What a handshake with `context` would say of this session's peer: X509_V_OK, or an error. */
int trust_verify(SSL_CTX *context, const SSL *session);

#endif
