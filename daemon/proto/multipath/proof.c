#include "proto/multipath/proof.h"

#include "common/bytes.h"

#include <openssl/crypto.h>
#include <openssl/hmac.h>

struct statement statement_of_join(uint32_t signer_nonce, uint32_t other_nonce)
{
	struct statement statement = { .length = 8 };

	put_be(statement.bytes, 4, signer_nonce);
	put_be(statement.bytes + 4, 4, other_nonce);
	return statement;
}

struct statement statement_of_signal(const struct mp_signal *signal)
{
	struct statement statement = { .length = 5, .bytes = { signal->address_id } };
	size_t skipped = ip_is_v4(&signal->address) ? IPV4_OFFSET : 0;
	size_t size = sizeof(signal->address.bytes) - skipped;

	put_be(statement.bytes + 1, 4, signal->nonce);
	if (signal->type == MP_ADDADDR) {
		memcpy(statement.bytes + statement.length, signal->address.bytes + skipped, size);
		put_be(statement.bytes + statement.length + size, 2, signal->port);
		statement.length += size + 2;
	}
	return statement;
}

/* 3.2.4: the derived key has the signer's part in front. */
static bool sign(uint8_t digest[EVP_MAX_MD_SIZE], const struct mp_identity *signer,
		 const struct mp_identity *other, const struct statement *statement)
{
	uint8_t key[2 * MP_KEY_SIZE];

	memcpy(key, signer->key, MP_KEY_SIZE);
	memcpy(key + MP_KEY_SIZE, other->key, MP_KEY_SIZE);
	return HMAC(EVP_sha256(), key, sizeof(key), statement->bytes, statement->length, digest,
		    NULL) != NULL;
}

void proof_put(struct option_writer *writer, const struct mp_identity *signer,
	       const struct mp_identity *other, struct statement statement)
{
	uint8_t digest[EVP_MAX_MD_SIZE];

	if (sign(digest, signer, other, &statement))
		suboption_put_hmac(writer, digest);
}

bool proof_holds(const uint8_t *hmac, const struct mp_identity *signer,
		 const struct mp_identity *other, struct statement statement)
{
	uint8_t digest[EVP_MAX_MD_SIZE];

	return hmac && sign(digest, signer, other, &statement) &&
	       CRYPTO_memcmp(digest, hmac, MP_HMAC_SIZE) == 0;
}

bool proof_has_key(const uint8_t *key, const struct mp_identity *identity)
{
	return key && CRYPTO_memcmp(key, identity->key, MP_KEY_SIZE) == 0;
}
