/* Text from peers and users, made safe to show. No logging and no allocation. */
#ifndef COMMON_TEXT_H
#define COMMON_TEXT_H

#include <stddef.h>

/* Room for `length` bytes at their worst, with the terminator. */
#define TEXT_ESCAPED_SIZE(length) (4 * (size_t)(length) + 1)

/*
 * Copies bytes as one line of valid UTF-8. Each byte of a control character, a line separator,
 * a change of writing direction or invalid UTF-8 becomes \xNN. Escaping twice changes nothing.
 * What does not fit is cut between characters. Terminates `out` unless `size` is 0; returns it.
 */
char *text_escape(char *out, size_t size, const void *bytes, size_t length);

/* How many edits turn one word into the other, ignoring case. For "did you mean". */
size_t text_distance(const char *a, const char *b);

/*
 * For "did you mean": whichever of `best` and `candidate` is nearer to `word`. A candidate that is
 * too far to be a slip of the hand never wins. Start with a `best` of NULL, and offer each in turn.
 */
const char *text_nearer(const char *word, const char *best, const char *candidate);

/* The same for a list that ends with NULL. */
const char *text_nearest(const char *word, const char *best, const char *const *candidates);

#endif
