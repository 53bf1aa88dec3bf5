/*
 * DTLS discards what it cannot decipher, so a wrong key would show only as a timeout. Our identity
 * therefore ends in a short digest of the key, and a listener can refuse another's at once.
 *
 * Not so with a passphrase, since anyone who saw the digest could test guesses against it.
 */
#include "proxy/secure/psk.h"

#include "proxy/secure/passphrase.h"

#include <ctype.h>
#include <errno.h>
#include <openssl/hmac.h>
#include <string.h>
#include <sys/queue.h>

#define IDENTITY_PREFIX "dccp-proxy:"
#define PASSPHRASE_IDENTITY IDENTITY_PREFIX "passphrase"
#define LONGEST_FILE 1024
#define BYTE_ORDER_MARK "\xef\xbb\xbf"

struct psk {
	size_t size;
	uint8_t bytes[PSK_MAX_SIZE];
	char identity[sizeof(PASSPHRASE_IDENTITY)];
	char passphrase[PASSPHRASE_MAX_BYTES + 1]; /* "" unless it is in the list below */
	LIST_ENTRY(psk) link;
};

/* A reload finds its keys here, and so does not hold up the streams to derive them again. */
static LIST_HEAD(, psk) derived;

static void free_psk(void *context, void *pointer, CRYPTO_EX_DATA *data, int index, long number,
		     void *argument)
{
	struct psk *psk = pointer;

	(void)context, (void)data, (void)index, (void)number, (void)argument;
	if (psk && *psk->passphrase)
		LIST_REMOVE(psk, link);
	OPENSSL_clear_free(psk, sizeof(struct psk));
}

static int psk_index(void)
{
	static int index = -1;

	if (index < 0)
		index = SSL_CTX_get_ex_new_index(0, NULL, NULL, NULL, free_psk);
	return index;
}

static const struct psk *psk_of(const SSL_CTX *context)
{
	return SSL_CTX_get_ex_data(context, psk_index());
}

static unsigned copy_key(const struct psk *psk, unsigned char *key, unsigned room)
{
	if (psk->size > room)
		return 0;
	memcpy(key, psk->bytes, psk->size);
	return (unsigned)psk->size;
}

static unsigned on_client(SSL *ssl, const char *hint, char *identity, unsigned identity_room,
			  unsigned char *key, unsigned room)
{
	const struct psk *psk = psk_of(SSL_get_SSL_CTX(ssl));

	(void)hint;
	(void)snprintf(identity, identity_room, "%s", psk->identity);
	return copy_key(psk, key, room);
}

static unsigned on_server(SSL *ssl, const char *identity, unsigned char *key, unsigned room)
{
	const struct psk *psk = psk_of(SSL_get_SSL_CTX(ssl));

	if (identity && strncmp(identity, IDENTITY_PREFIX, strlen(IDENTITY_PREFIX)) == 0 &&
	    strcmp(identity, psk->identity) != 0)
		return 0;
	return copy_key(psk, key, room);
}

static bool parse(struct psk *psk, const char *text, size_t length)
{
	size_t mark = strlen(BYTE_ORDER_MARK), digits = 0;

	for (size_t i = length >= mark && !memcmp(text, BYTE_ORDER_MARK, mark) ? mark : 0;
	     i < length; i++) {
		int value = OPENSSL_hexchar2int((unsigned char)text[i]);

		if (isspace((unsigned char)text[i]))
			continue;
		if (value < 0 || digits / 2 == PSK_MAX_SIZE)
			return false;
		psk->bytes[digits / 2] = (uint8_t)(psk->bytes[digits / 2] << 4 | value);
		digits++;
	}
	psk->size = digits / 2;
	return digits % 2 == 0 && psk->size >= PSK_MIN_SIZE;
}

static bool read_key(struct psk *psk, const char *path, char problem[PROBLEM_SIZE])
{
	char text[LONGEST_FILE + 1];
	ssize_t length = secret_file_read(path, text, sizeof(text));
	int error = errno;
	bool is_key = length >= 0 && length <= LONGEST_FILE && parse(psk, text, (size_t)length);

	OPENSSL_cleanse(text, sizeof(text));
	/* The path is left out, in case the key itself was given in its place. */
	if (length < 0)
		return refuse(problem, "cannot read psk_file: %s", strerror(error));
	return is_key || refuse(problem,
				"psk_file '%s' must hold %d to %d hexadecimal digits in ASCII, an "
				"even number; make one with: openssl rand -hex 32",
				path, 2 * PSK_MIN_SIZE, 2 * PSK_MAX_SIZE);
}

static bool name_by_digest(struct psk *psk, char problem[PROBLEM_SIZE])
{
	uint8_t digest[EVP_MAX_MD_SIZE];

	if (!HMAC(EVP_sha256(), psk->bytes, (int)psk->size, (const uint8_t *)IDENTITY_PREFIX,
		  strlen(IDENTITY_PREFIX), digest, NULL))
		return refuse(problem, "OpenSSL cannot compute HMAC-SHA-256");
	(void)snprintf(psk->identity, sizeof(psk->identity), IDENTITY_PREFIX "%02x%02x%02x%02x",
		       digest[0], digest[1], digest[2], digest[3]);
	return true;
}

static bool derive_key(struct psk *psk, const struct credential_keys *keys,
		       char problem[PROBLEM_SIZE])
{
	const struct psk *known;

	if (!passphrase_read(keys, psk->passphrase, problem))
		return false;
	LIST_FOREACH (known, &derived, link)
		if (strcmp(known->passphrase, psk->passphrase) == 0)
			break;
	LIST_INSERT_HEAD(&derived, psk, link);
	psk->size = PASSPHRASE_KEY_SIZE;
	(void)snprintf(psk->identity, sizeof(psk->identity), PASSPHRASE_IDENTITY);
	if (!known)
		return passphrase_derive(psk->passphrase, psk->bytes, problem);
	memcpy(psk->bytes, known->bytes, psk->size);
	return true;
}

bool psk_load(SSL_CTX *context, const struct credential_keys *keys, char problem[PROBLEM_SIZE])
{
	struct psk *psk = OPENSSL_zalloc(sizeof(*psk));

	if (!psk || psk_index() < 0 || !SSL_CTX_set_ex_data(context, psk_index(), psk)) {
		OPENSSL_free(psk);
		return refuse(problem, "out of memory");
	}
	SSL_CTX_set_psk_client_callback(context, on_client);
	SSL_CTX_set_psk_server_callback(context, on_server);
	if (!keys->psk_file)
		return derive_key(psk, keys, problem);
	return read_key(psk, keys->psk_file, problem) && name_by_digest(psk, problem);
}

bool psk_is_derived(const SSL_CTX *context)
{
	const struct psk *psk = psk_of(context);

	return psk && *psk->passphrase;
}

bool psk_is_same(const SSL_CTX *a, const SSL_CTX *b)
{
	const struct psk *one = psk_of(a), *other = psk_of(b);

	if (!one || !other)
		return one == other;
	return one->size == other->size && CRYPTO_memcmp(one->bytes, other->bytes, one->size) == 0;
}
