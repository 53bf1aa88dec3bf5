/* Reads the keys of either URL, and says what to write in place of one that is left over. */
#ifndef PROXY_ENDS_URL_KEYS_H
#define PROXY_ENDS_URL_KEYS_H

#include "proxy/ends/end_url.h"
#include "proxy/engine/frame.h"

struct number_key {
	const char *name;
	const char *unit; /* or NULL */
	uint32_t least;
	uint32_t most;
	uint32_t fallback;
};

bool take_number(struct end_url *end, const struct number_key *key, uint32_t *value,
		 char problem[PROBLEM_SIZE]);

/* `words` are off and on by turns, and end with NULL. */
bool take_choice(struct end_url *end, const char *key, const char *const *words,
		 enum choice *choice, char problem[PROBLEM_SIZE]);
bool take_switch(struct end_url *end, const char *key, enum choice *choice,
		 char problem[PROBLEM_SIZE]);

/* Once every key that the URL may have has been asked for. */
bool check_other_keys(struct end_url *end, char problem[PROBLEM_SIZE]);

#endif
