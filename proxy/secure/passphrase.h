/* Passphrases: where they come from, the keys that they give, and how they are kept from view. */
#ifndef PROXY_SECURE_PASSPHRASE_H
#define PROXY_SECURE_PASSPHRASE_H

#include "proxy/secure/credentials.h"

#include <stdint.h>

#define PASSPHRASE_MIN_CHARACTERS 10
#define PASSPHRASE_MAX_BYTES 1024
#define PASSPHRASE_KEY_SIZE 32

bool passphrase_check(const char *text, char problem[PROBLEM_SIZE]);

/* From the URL, the file or the variable that `keys` name. It is checked. */
bool passphrase_read(const struct credential_keys *keys, char text[PASSPHRASE_MAX_BYTES + 1],
		     char problem[PROBLEM_SIZE]);

/* Takes about a tenth of a second, and 32 MiB. */
bool passphrase_derive(const char *text, uint8_t key[PASSPHRASE_KEY_SIZE],
		       char problem[PROBLEM_SIZE]);

/* Shortens each passphrase in a URL to a star, and zeroes what that frees. True if there was one.
 */
bool passphrase_hide(char *url);

/* Takes out of a message about a URL whatever may be a passphrase. */
void passphrase_censor(char problem[PROBLEM_SIZE]);

#endif
