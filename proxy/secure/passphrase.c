#include "proxy/secure/passphrase.h"

#include <errno.h>
#include <openssl/evp.h>
#include <stdlib.h>
#include <string.h>

/* Both ends must agree on these (docs/framing.md). They have nothing else to make a salt from. */
#define SALT "dccp-proxy passphrase 1"
#define SCRYPT_COST 32768
#define SCRYPT_BLOCK_SIZE 8
#define SCRYPT_PARALLELISM 1
#define SCRYPT_MAX_MEMORY (64UL << 20)

#define KEY "passphrase="
#define END_OF_KEY "phrase=" /* which a misspelt one may have too */
#define KEY_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ_"

bool passphrase_check(const char *text, char problem[PROBLEM_SIZE])
{
	size_t characters = 0;

	for (const char *at = text; *at; at++)
		characters += (*at & 0xc0) != 0x80; /* RFC 3629 3: those continue a character */
	if (characters >= PASSPHRASE_MIN_CHARACTERS && strlen(text) <= PASSPHRASE_MAX_BYTES)
		return true;
	return refuse(problem,
		      "a passphrase must have at least %d characters, and at most %d bytes",
		      PASSPHRASE_MIN_CHARACTERS, PASSPHRASE_MAX_BYTES);
}

/* Messages leave out the path and the name, in case the passphrase was given in their place. */
static bool read_first_line(const char *path, char *line, size_t size, char problem[PROBLEM_SIZE])
{
	ssize_t length = secret_file_read(path, line, size - 1);

	if (length < 0)
		return refuse(problem, "cannot read passphrase_file: %s", strerror(errno));
	line[length] = '\0';
	line[strcspn(line, "\r\n")] = '\0';
	return true;
}

bool passphrase_read(const struct credential_keys *keys, char text[PASSPHRASE_MAX_BYTES + 1],
		     char problem[PROBLEM_SIZE])
{
	char line[PASSPHRASE_MAX_BYTES + 2]; /* room for one that is too long */
	const char *found = keys->passphrase;
	bool is_good;

	if (keys->passphrase_file) {
		if (!read_first_line(keys->passphrase_file, line, sizeof(line), problem))
			return false;
		found = line;
	} else if (keys->passphrase_env) {
		found = getenv(keys->passphrase_env);
	}
	if (!found)
		return refuse(problem,
			      "passphrase_env must name an environment variable that is set");
	is_good = passphrase_check(found, problem);
	if (is_good)
		memcpy(text, found, strlen(found) + 1);
	OPENSSL_cleanse(line, sizeof(line));
	return is_good;
}

bool passphrase_derive(const char *text, uint8_t key[PASSPHRASE_KEY_SIZE],
		       char problem[PROBLEM_SIZE])
{
	return EVP_PBE_scrypt(text, strlen(text), (const uint8_t *)SALT, strlen(SALT), SCRYPT_COST,
			      SCRYPT_BLOCK_SIZE, SCRYPT_PARALLELISM, SCRYPT_MAX_MEMORY, key,
			      PASSPHRASE_KEY_SIZE) == 1 ||
	       refuse(problem, "cannot derive a key from the passphrase: %s", openssl_reason());
}

/* A '&' that begins no key is more likely one that the user did not escape. */
static char *end_of_value(char *value)
{
	char *end = strchrnul(value, '&');

	while (*end && end[1 + strspn(end + 1, KEY_LETTERS)] != '=')
		end = strchrnul(end + 1, '&');
	return end;
}

void passphrase_hide(char *url)
{
	const char *old_end = url + strlen(url);

	for (char *at = strcasestr(url, KEY); at; at = strcasestr(at, KEY)) {
		const char *rest = end_of_value(at += strlen(KEY));

		if (rest > at)
			*at++ = '*';
		memmove(at, rest, strlen(rest) + 1);
	}
	url += strlen(url);
	memset(url, 0, (size_t)(old_end - url));
}

bool passphrase_cut(char *text)
{
	char *value = strcasestr(text, END_OF_KEY);

	if (!value)
		return false;
	value += strlen(END_OF_KEY);
	if (*value)
		memcpy(value, "*", sizeof("*"));
	return true;
}

/* Whether the first thing that a message quotes may come from the keys after a passphrase. */
static bool quotes_what_follows(const char *problem, const char *url)
{
	const char *key = strcasestr(url, END_OF_KEY), *rest = key ? strchr(key, '&') : NULL;
	const char *quoted = strstr(problem, " '"), *advice = ": the key";

	/* Advice on a misplaced key quotes only a word from our own list. */
	if (!rest || !quoted || memmem(problem, (size_t)(quoted - problem), advice, strlen(advice)))
		return false;
	quoted += strlen(" '");
	return strchr(rest, '%') || memmem(rest, strlen(rest), quoted, strcspn(quoted, "='"));
}

void passphrase_censor(char problem[PROBLEM_SIZE], const char *from, const char *to)
{
	if (strstr(problem, "did you mean 'passphrase"))
		describe_problem(problem, "a key is unknown; did you mean 'passphrase', "
					  "'passphrase_file' or 'passphrase_env'?");
	else if (quotes_what_follows(problem, from) || quotes_what_follows(problem, to))
		describe_problem(
			problem,
			"a key after the passphrase is wrong, and is not shown since it may "
			"be a part of the passphrase; write %%26 for & in a passphrase, or "
			"put the passphrase last to see the error");
	else
		(void)passphrase_cut(problem);
}
