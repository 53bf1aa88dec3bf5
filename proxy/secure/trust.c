/*
 * Every authority in the file is trusted, whether it is a root or not. If the file also has the
 * issuer of one, that issuer's word on it still counts.
 */
#include "proxy/secure/trust.h"

#include "proxy/secure/credentials.h"

#include <openssl/x509v3.h>
#include <string.h>

#define FLAGS (X509_V_FLAG_PARTIAL_CHAIN | X509_V_FLAG_CRL_CHECK | X509_V_FLAG_CRL_CHECK_ALL)
#define MAX_AUTHORITIES_ABOVE 10

/* Where a chain ends below its root, OpenSSL takes the last authority for its own CRL's signer. */
static bool has_wrong_crl_signer(X509_STORE_CTX *check, int error)
{
	int top = sk_X509_num(X509_STORE_CTX_get0_chain(check)) - 1;

	return (error == X509_V_ERR_CRL_SIGNATURE_FAILURE ||
		error == X509_V_ERR_KEYUSAGE_NO_CRL_SIGN) &&
	       X509_STORE_CTX_get_error_depth(check) == top;
}

/* An authority for which the file has no CRL has revoked nothing. */
static int excuse_missing_crl(int is_fine, X509_STORE_CTX *check)
{
	int error = X509_STORE_CTX_get_error(check);

	if (is_fine ||
	    (error != X509_V_ERR_UNABLE_TO_GET_CRL && !has_wrong_crl_signer(check, error)))
		return is_fine;
	X509_STORE_CTX_set_error(check, X509_V_OK);
	return 1;
}

/* Returns the verdict. `*anchor` is the authority that the chain ended at, unless it is a root. */
static int verify(X509_STORE_CTX *check, X509 **anchor)
{
	STACK_OF(X509) * chain;

	*anchor = NULL;
	X509_STORE_CTX_set_flags(check, FLAGS);
	X509_STORE_CTX_set_verify_cb(check, excuse_missing_crl);
	if (X509_verify_cert(check) != 1) {
		int verdict = X509_STORE_CTX_get_error(check);

		return verdict == X509_V_OK ? X509_V_ERR_UNSPECIFIED : verdict;
	}
	chain = X509_STORE_CTX_get0_chain(check);
	if (sk_X509_num(chain) > 1)
		*anchor = sk_X509_value(chain, sk_X509_num(chain) - 1); /* the store holds it */
	if (*anchor && X509_self_signed(*anchor, 0) == 1)
		*anchor = NULL;
	return X509_V_OK;
}

/* OpenSSL stops at the first authority that it trusts, so we go on from there. */
static int verify_to_the_top(X509_STORE_CTX *check)
{
	X509 *anchor;
	int verdict = verify(check, &anchor);

	for (int i = 0; anchor && i < MAX_AUTHORITIES_ABOVE; i++) {
		X509_STORE_CTX *above = X509_STORE_CTX_new();

		if (above && X509_STORE_CTX_init(above, X509_STORE_CTX_get0_store(check), anchor,
						 NULL) == 1) {
			verdict = verify(above, &anchor);
		} else {
			verdict = X509_V_ERR_OUT_OF_MEM;
			anchor = NULL;
		}
		X509_STORE_CTX_free(above);
	}
	X509_STORE_CTX_set_error(check, verdict);
	return verdict;
}

static int verify_in_handshake(X509_STORE_CTX *check, void *argument)
{
	(void)argument;
	return verify_to_the_top(check) == X509_V_OK;
}

int trust_verify(SSL_CTX *context, const SSL *session)
{
	X509 *peer = SSL_get0_peer_certificate(session);
	const char *purpose = SSL_is_server(session) ? "ssl_client" : "ssl_server";
	int verdict = X509_V_ERR_UNSPECIFIED;
	X509_STORE_CTX *check;

	if (!(SSL_CTX_get_verify_mode(context) & SSL_VERIFY_PEER))
		return X509_V_OK;
	check = X509_STORE_CTX_new();
	if (check && peer &&
	    X509_STORE_CTX_init(check, SSL_CTX_get_cert_store(context), peer,
				SSL_get_peer_cert_chain(session)) == 1 &&
	    X509_STORE_CTX_set_default(check, purpose) == 1 &&
	    X509_VERIFY_PARAM_set1(X509_STORE_CTX_get0_param(check), SSL_CTX_get0_param(context)) ==
		    1)
		verdict = verify_to_the_top(check);
	X509_STORE_CTX_free(check);
	return verdict;
}

/* A final dot only stops the resolver's search, and certificates leave it out (RFC 6066 3). */
static bool require_name(X509_VERIFY_PARAM *rules, const char *name)
{
	size_t length = strlen(name);

	X509_VERIFY_PARAM_set_hostflags(rules, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
	if (X509_VERIFY_PARAM_set1_ip_asc(rules, name) == 1)
		return true;
	return X509_VERIFY_PARAM_set1_host(rules, name, length) == 1 &&
	       (length < 2 || name[length - 1] != '.' ||
		X509_VERIFY_PARAM_add1_host(rules, name, length - 1) == 1);
}

bool trust_load(SSL_CTX *context, const char *ca, const char *name, char problem[PROBLEM_SIZE])
{
	if (SSL_CTX_load_verify_file(context, ca) != 1)
		return refuse(problem, "cannot use ca '%s': %s; it must be a PEM file", ca,
			      openssl_reason());
	SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
	SSL_CTX_set_cert_verify_callback(context, verify_in_handshake, NULL);
	return !name || require_name(SSL_CTX_get0_param(context), name) ||
	       refuse(problem, "cannot verify the name '%s': %s", name, openssl_reason());
}
