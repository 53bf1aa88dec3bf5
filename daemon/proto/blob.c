#include "proto/blob.h"

#include <stdlib.h>
#include <string.h>

bool blob_set(struct blob *blob, const void *bytes, size_t length)
{
	blob_clear(blob);
	if (length == 0)
		return true;
	blob->bytes = malloc(length);
	if (!blob->bytes)
		return false;
	memcpy(blob->bytes, bytes, length);
	blob->length = length;
	return true;
}

void blob_clear(struct blob *blob)
{
	free(blob->bytes);
	*blob = (struct blob){ 0 };
}
