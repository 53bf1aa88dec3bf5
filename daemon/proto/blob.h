/* Bytes that few connections have, and that take no room in the others. */
#ifndef PROTO_BLOB_H
#define PROTO_BLOB_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Starts as zeroes. */
struct blob {
	uint8_t *bytes; /* NULL if it is empty */
	size_t length;
};

/* Keeps a copy. If out of memory, it is left empty and the result is false. */
bool blob_set(struct blob *blob, const void *bytes, size_t length);
void blob_clear(struct blob *blob);

#endif
