/* A call to OpenSSL costs about as much as a packet, and ECN nonces ask often: hence the pool. */
#include "daemon/random.h"

#include "common/log.h"
#include "common/macros.h"

#include <openssl/err.h>
#include <openssl/rand.h>
#include <stdlib.h>
#include <string.h>

static uint8_t pool[4096];
static size_t left;

static void refill(void)
{
	if (RAND_bytes(pool, sizeof(pool)) != 1) {
		log_error("OpenSSL's random generator failed: %s",
			  ERR_error_string(ERR_get_error(), NULL));
		exit(EXIT_FAILURE);
	}
	left = sizeof(pool);
}

void random_fill(void *bytes, size_t length)
{
	uint8_t *out = bytes;

	while (length > 0) {
		size_t taken;

		if (left == 0)
			refill();
		taken = min_u64(length, left);
		left -= taken;
		memcpy(out, pool + left, taken);
		memset(pool + left, 0, taken); /* some of them become keys */
		out += taken;
		length -= taken;
	}
}
