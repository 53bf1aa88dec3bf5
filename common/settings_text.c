/*
 * One scan over the file's tokens keeps libconfig from what it would misread in silence:
 *   - 1.5 wraps an integer past 32 bits and 1.7 reads 010 as octal, so each integer is written
 *     again as a 64-bit decimal;
 *   - a comment or a string left open swallows the rest of the file;
 *   - a file named by @include would bypass this scan, so that is refused.
 * It also accepts what editors and people produce: a byte-order mark, CR or CRLF, no-break
 * spaces, a missing last newline, and [ ] around values of mixed types.
 */
#include "common/settings_text.h"

#include <ctype.h>
#include <errno.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define BYTE_ORDER_MARK "\xef\xbb\xbf"
#define NO_BREAK_SPACE "\xc2\xa0"
#define LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
#define DIGITS "0123456789"
#define MOST_KEYS 10000 /* libconfig's time grows with their square */
#define MOST_DEPTH 16
#define HOW_TO_GROUP "a key of a group is written as group = { key = value; };"

struct scan {
	const char *next;
	FILE *out;
	unsigned line;
	unsigned out_line;
	unsigned keys;
	char previous; /* the first character of the last token */
	unsigned depth;
	struct {
		char mark;
		unsigned line;
	} open[MOST_DEPTH];
};

static bool wants_value(const struct scan *scan)
{
	bool in_list = scan->depth > 0 && scan->open[scan->depth - 1].mark != '{';

	return strchr("=:([", scan->previous) || (scan->previous == ',' && in_list);
}

static bool skip(struct scan *scan, const char *prefix)
{
	if (strncmp(scan->next, prefix, strlen(prefix)) != 0)
		return false;
	scan->next += strlen(prefix);
	return true;
}

/* A failure to write shows when the stream is closed. */
static void put(struct scan *scan, char character)
{
	(void)fputc(character, scan->out);
}

static void copy(struct scan *scan, size_t length)
{
	while (length-- > 0)
		put(scan, *scan->next++);
}

static bool skip_newline(struct scan *scan)
{
	if (!skip(scan, "\r\n") && !skip(scan, "\r") && !skip(scan, "\n"))
		return false;
	put(scan, ' ');
	scan->line++;
	return true;
}

/*
 * Starts the line of the next token. libconfig gives a string in a list the line of the token
 * after it, so that one stays on the string's line.
 */
static void catch_up(struct scan *scan)
{
	if (scan->previous == '"' && strchr(",)]", *scan->next))
		return;
	for (; scan->out_line < scan->line; scan->out_line++)
		put(scan, '\n');
}

/* Each scan_ function consumes its token, and returns NULL or what is wrong. */

static const char *scan_block_comment(struct scan *scan)
{
	const char *end = strstr(scan->next, "*/");

	if (!end)
		return "this comment is never closed";
	while (scan->next < end)
		if (!skip_newline(scan))
			scan->next++;
	scan->next += 2;
	put(scan, ' ');
	return NULL;
}

static const char *scan_string(struct scan *scan)
{
	size_t length = 1;

	/* libconfig would say so too, but 1.5 then leaks the string. */
	if (!wants_value(scan) && scan->previous != '"')
		return "expected a key and '=' before this text, or a comma in a list";
	for (bool escaped = false; escaped || scan->next[length] != '"'; length++) {
		if (strchr("\r\n", scan->next[length])) /* or the terminator */
			return "this text has no closing double quote";
		escaped = !escaped && scan->next[length] == '\\';
	}
	copy(scan, length + 1);
	return NULL;
}

static const char *scan_number(struct scan *scan)
{
	size_t length = strspn(scan->next, LETTERS DIGITS "+-.:_%");
	const char *end = scan->next + length;
	bool hex = scan->next[0] == '0' && tolower((unsigned char)scan->next[1]) == 'x';
	long long value;
	char *rest;

	errno = 0;
	value = strtoll(scan->next, &rest, hex ? 16 : 10);
	if (rest > scan->next && rest + strspn(rest, "L") == end) {
		if (errno == ERANGE)
			return "this number is too large";
		(void)fprintf(scan->out, "%lldL", value);
		scan->next = end;
		return NULL;
	}
	(void)strtod(scan->next, &rest);
	if (rest != end)
		return "this is not a number; an address, or a value with a unit, needs double "
		       "quotes";
	copy(scan, length);
	return NULL;
}

static const char *scan_word(struct scan *scan)
{
	size_t length = strspn(scan->next, LETTERS DIGITS "-_*");
	bool boolean = (length == 4 && strncasecmp(scan->next, "true", length) == 0) ||
		       (length == 5 && strncasecmp(scan->next, "false", length) == 0);

	if (wants_value(scan) && scan->next[length + strspn(scan->next + length, " \t")] == '=')
		return "the key before this one has no value";
	if (wants_value(scan) && !boolean)
		return "text needs double quotes around it";
	if (scan->next[length] == '.' && !wants_value(scan))
		return HOW_TO_GROUP;
	copy(scan, length);
	return NULL;
}

static const char *scan_punctuation(struct scan *scan)
{
	char mark = *scan->next++;

	if (mark == '[' && scan->depth == 0 && scan->previous == ';') /* as in an INI file */
		return HOW_TO_GROUP;
	if ((mark == '=' || mark == ':') && ++scan->keys > MOST_KEYS)
		return "the file has more than 10000 keys";
	if (strchr("{([", mark)) {
		if (scan->depth == MOST_DEPTH)
			return "brackets are nested too deeply";
		scan->open[scan->depth].mark = mark;
		scan->open[scan->depth++].line = scan->line;
	}
	if (strchr("})]", mark) && scan->depth > 0)
		scan->depth--;
	put(scan, (char)(mark == '[' ? '(' : mark == ']' ? ')' : mark));
	return NULL;
}

static const char *scan_token(struct scan *scan)
{
	unsigned char first = (unsigned char)*scan->next;

	if (first == '"')
		return scan_string(scan);
	if (strchr(DIGITS "+-.", first))
		return scan_number(scan);
	if (strchr(LETTERS, first))
		return scan_word(scan);
	if (strchr("=:;,{}()[]", first))
		return scan_punctuation(scan);
	if (skip(scan, "@include"))
		return "@include is not supported; put those settings in this file";
	if (first == '\'' || first >= 0x80)
		return "unexpected character; text needs plain double quotes (\") around it";
	return wants_value(scan) ? "text needs double quotes around it" : "unexpected character";
}

static const char *scan_all(struct scan *scan)
{
	const char *problem = NULL;

	while (*scan->next && !problem) {
		char first = *scan->next;

		if (skip_newline(scan))
			continue;
		if (skip(scan, " ") || skip(scan, "\t") || skip(scan, "\f") ||
		    skip(scan, NO_BREAK_SPACE) || skip(scan, BYTE_ORDER_MARK)) {
			put(scan, ' ');
		} else if (skip(scan, "#") || skip(scan, "//")) {
			scan->next += strcspn(scan->next, "\r\n");
		} else if (skip(scan, "/*")) {
			problem = scan_block_comment(scan);
		} else {
			catch_up(scan);
			problem = scan_token(scan);
			scan->previous = first;
		}
	}
	if (problem || scan->depth == 0)
		return problem;
	scan->line = scan->open[scan->depth - 1].line;
	return "this bracket is never closed";
}

static const char *check_encoding(const char *bytes, size_t length)
{
	bool marked = length >= 2 &&
		      (memcmp(bytes, "\xff\xfe", 2) == 0 || memcmp(bytes, "\xfe\xff", 2) == 0);

	if (length > SETTINGS_LARGEST_FILE)
		return "the file is larger than 1 MiB";
	if (marked || (length >= 2 && (bytes[0] == '\0') != (bytes[1] == '\0')))
		return "the file is in UTF-16; save it as UTF-8";
	return memchr(bytes, '\0', length) ? "the file is not text: it has a NUL byte" : NULL;
}

char *settings_clean_text(const char *bytes, size_t length, struct settings_fault *fault)
{
	struct scan scan = { .line = 1, .out_line = 1, .previous = ';' };
	char *raw, *clean = NULL;
	size_t clean_length;
	bool written = false;

	*fault = (struct settings_fault){ .line = 1, .problem = check_encoding(bytes, length) };
	if (fault->problem)
		return NULL;
	scan.next = raw = strndup(bytes, length);
	scan.out = raw ? open_memstream(&clean, &clean_length) : NULL;
	if (scan.out) {
		fault->problem = scan_all(&scan);
		fault->line = scan.line;
		written = !ferror(scan.out);
		written &= fclose(scan.out) == 0;
	}
	free(raw);
	if (written && clean && !fault->problem)
		return clean;
	if (!fault->problem)
		fault->problem = "out of memory";
	free(clean);
	return NULL;
}
