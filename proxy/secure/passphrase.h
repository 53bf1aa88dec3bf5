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

/* Shortens each passphrase in a URL to a star, and zeroes what that frees. */
void passphrase_hide(char *url);
/* Puts a star for a passphrase and all that follows it. True if there was one. */
bool passphrase_cut(char *text);

/* Takes out of a message about the keys of these URLs whatever may be a part of a passphrase. */
void passphrase_censor(char problem[PROBLEM_SIZE], const char *from, const char *to);

#endif
