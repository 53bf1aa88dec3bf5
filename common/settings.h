/*
 * Configuration files, in libconfig's syntax, read into a struct as a table describes them.
 *
 * Keys and words match in any case. A key that the file leaves out keeps the value that the
 * struct had. The first fault ends the reading, and leaves the struct partly written.
 */
#ifndef COMMON_SETTINGS_H
#define COMMON_SETTINGS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define SETTINGS_ERROR_SIZE 1024
#define SETTING_PROBLEM_SIZE 256

enum setting_type {
	SETTING_BOOL,	 /* bool */
	SETTING_INTEGER, /* an integer of 4 or 8 bytes, from `least` to `most` */
	SETTING_DECIMAL, /* double, from `least` to `most` */
	SETTING_TEXT,	 /* char[], not empty */
	SETTING_WORD,	 /* an enum: the position in `words` */
	SETTING_PARSED,	 /* whatever `parse` makes of the value's text */
	SETTING_GROUP,	 /* a struct that `members` describes */
	SETTING_LIST,	 /* an array of `element`; a lone value is a list of one */
};

struct setting {
	const char *name; /* NULL ends a table */
	enum setting_type type;
	size_t offset; /* of the field, in the struct of its group */
	size_t size;

	int64_t least, most;
	const char *const *words;      /* ends with NULL */
	const struct setting *members; /* ends with a NULL name */
	const struct setting *element; /* needs only a type, a size and what that type needs */
	size_t count_offset;	       /* of the size_t that counts a list */

	/*
	 * SETTING_PARSED: gets a number or a boolean as text, and a list joined by commas. For
	 * other single values and for groups it is optional: a further check on the field, with
	 * `text` NULL. On failure it says what was expected, without naming the key.
	 */
	bool (*parse)(const struct setting *setting, const char *text, void *field,
		      char problem[SETTING_PROBLEM_SIZE]);
};

/* As in { SETTING("mtu", SETTING_INTEGER, struct tun_settings, mtu), .least = 576, ... }. */
#define SETTING(key, kind, owner, field)                                                           \
	.name = (key), .type = (kind), .offset = offsetof(owner, field),                           \
	.size = sizeof(((owner *)NULL)->field)

/* On failure `error` is "FILE:LINE: key: what is wrong". It may quote the file: escape it. */
bool settings_read(const char *path, const struct setting *table, void *target,
		   char error[SETTINGS_ERROR_SIZE]);

/* The same for bytes in memory, which messages call `path`. */
bool settings_parse(const char *path, const char *bytes, size_t length, const struct setting *table,
		    void *target, char error[SETTINGS_ERROR_SIZE]);

/*
 * Names each key whose field differs between two structs. Elements of
 * lists must have no padding.
 */
void settings_compare(const struct setting *table, const void *a, const void *b,
		      void (*differs)(void *context, const char *key), void *context);

#endif
