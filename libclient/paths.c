/* The figures of each path of a multipath connection. */
#include "libclient/socket.h"

#include "common/macros.h"
#include "libclient/error.h"

#include <stdlib.h>
#include <string.h>

void socket_absorb_path(struct dccp_socket *socket, const struct wire_record *record)
{
	if (!socket->paths)
		socket->paths = calloc(DCCP_MAX_PATHS, sizeof(*socket->paths));
	if (socket->paths && socket->path_count < DCCP_MAX_PATHS) {
		struct dccp_path *path = &socket->paths[socket->path_count++];

		wire_fields(record, path, sizeof(*path));
		path->interface[sizeof(path->interface) - 1] = '\0';
	}
}

int dccp_get_paths(struct dccp_socket *socket, struct dccp_path *paths, size_t count, size_t size)
{
	size_t known;

	if (socket_refresh(socket, socket_deadline(socket)) < 0)
		return -1;
	socket_lock(socket);
	known = socket->path_count;
	for (size_t i = 0; i < min_u64(count, known); i++) {
		uint8_t *place = (uint8_t *)paths + i * size;

		memset(place, 0, size);
		memcpy(place, &socket->paths[i], min_u64(size, sizeof(*paths)));
	}
	socket_unlock(socket);
	return (int)known;
}
