#include "libclient/wire.h"

#include "common/macros.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

bool wire_next(struct wire_reader *reader, struct wire_record *record)
{
	struct wire_header header;
	uint64_t size;

	if (reader->left < sizeof(header))
		return false;
	memcpy(&header, reader->next, sizeof(header));
	size = sizeof(header) + (uint64_t)header.fields_length + header.tail_length;
	if (size > reader->left)
		return false;
	*record = (struct wire_record){
		.type = header.type,
		.fields = reader->next + sizeof(header),
		.fields_length = header.fields_length,
		.tail = reader->next + sizeof(header) + header.fields_length,
		.tail_length = header.tail_length,
	};
	reader->next += size;
	reader->left -= size;
	return true;
}

void wire_fields(const struct wire_record *record, void *fields, size_t size)
{
	size_t given = min_u64(record->fields_length, size);

	memcpy(fields, record->fields, given);
	memset((uint8_t *)fields + given, 0, size - given);
}

static void append(struct wire_writer *writer, const void *bytes, size_t length)
{
	if (length > 0)
		memcpy(writer->bytes + writer->length, bytes, length);
	writer->length += length;
}

void wire_put(struct wire_writer *writer, enum wire_type type, const void *fields,
	      size_t fields_length, const void *tail, size_t tail_length)
{
	struct wire_header header = { (uint16_t)type, (uint16_t)fields_length,
				      (uint32_t)tail_length };

	if (wire_size(fields_length, tail_length) > writer->capacity - writer->length) {
		writer->overflowed = true;
		return;
	}
	append(writer, &header, sizeof(header));
	append(writer, fields, fields_length);
	append(writer, tail, tail_length);
}

bool wire_user_path(char *path, size_t size)
{
	const char *directory = secure_getenv("XDG_RUNTIME_DIR");

	/* The XDG Base Directory Specification has a relative path ignored. */
	return directory && *directory == '/' &&
	       strlen(directory) + sizeof("/" WIRE_USER_PATH) <= size &&
	       snprintf(path, size, "%s/" WIRE_USER_PATH, directory) > 0;
}

bool wire_size_buffer_for(int fd, int64_t queue_bytes)
{
	const int64_t large_queue = 1024 * 1024L;
	/* The kernel doubles it: socket(7). */
	int size = (queue_bytes >= large_queue ? 2 : 1) * (int)WIRE_MESSAGE_MAX;

	return setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &size, sizeof(size)) == 0;
}

bool wire_size_buffer(int fd)
{
	return wire_size_buffer_for(fd, 0);
}
