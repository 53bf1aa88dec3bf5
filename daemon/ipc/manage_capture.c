/* The management command that starts a capture. */
#include "ipc/manage.h"

#include "common/log.h"
#include "ipc/capture.h"

#include <errno.h>

/* The tuple is copied, so that the capture also shows what follows the connection's end. */
static bool narrow_to_socket(const struct client *asker, const json_t *request,
			     struct capture_filter *filter, struct verdict *verdict)
{
	struct managed_socket socket;

	if (!manage_find(asker, request, &socket, verdict))
		return false;
	if (socket.listener) {
		filter->socket.local = socket.listener->listening.address;
		filter->socket.local_port = listener_port(socket.listener->listening.listener);
	} else {
		filter->socket = *conn_tuple(socket.conn);
	}
	return true;
}

static bool read_filter(const struct client *asker, const json_t *request,
			struct capture_filter *filter, struct verdict *verdict)
{
	return manage_number(request, "port", UINT16_MAX, &filter->port, verdict) &&
	       manage_number(request, "count", INT64_MAX, &filter->count, verdict) &&
	       manage_number(request, "snap_length", INT32_MAX, &filter->snap_length, verdict) &&
	       (!json_object_get(request, "id") ||
		narrow_to_socket(asker, request, filter, verdict));
}

json_t *manage_capture(const struct client *asker, const json_t *request, struct verdict *verdict)
{
	struct ipc_server *server = asker->server;
	struct capture_filter filter = { 0 };
	json_t *answer;
	int error;

	if (!manage_require_admin(asker, "capture packets", verdict) ||
	    !read_filter(asker, request, &filter, verdict))
		return NULL;
	answer = json_object();
	error = answer ? captures_add(server->captures, server->base, asker->fd, &filter) : ENOMEM;
	if (!error) {
		log_limited(LOG_LEVEL_INFO, "process %ld of user %ju is capturing packets",
			    (long)asker->owner.pid, (uintmax_t)asker->owner.uid);
		return answer;
	}
	json_decref(answer);
	if (error == EBUSY)
		refuse(verdict, error, "dccpd is at its limit of %d captures; stop one first",
		       MAX_CAPTURES);
	else
		refuse(verdict, error, "dccpd cannot start a capture: %s", strerror(error));
	return NULL;
}
