/* The management commands that find listeners and connections: list, show and kill. */
#include "ipc/manage.h"

#include "common/log.h"
#include "ipc/permission.h"

#include <errno.h>
#include <inttypes.h>

/*
 * A page is all that one pass of the loop spends on a listing, and must fit in one message. It also
 * ends, perhaps empty, once it has passed over many sockets of other users.
 */
#define PAGE_LENGTH 100
#define PAGE_REACH 2000

static bool may_see(const struct client *asker, const struct managed_socket *socket)
{
	if (socket->listener)
		return client_may_see_client(asker, socket->listener);
	return socket->conn && client_may_see(asker, socket->conn);
}

/* ---- list ---- */

/* Merges listeners and connections, which are each in order of id. */
struct cursor {
	const struct stack *stack;
	const struct client *listener; /* the next of each */
	struct conn *conn;
	uint64_t id; /* of the last one taken */
};

static struct cursor cursor_after(const struct ipc_server *server, uint64_t id)
{
	const struct client *listener = client_find(server, id);

	if (!listener || listener->role != &listener_role)
		listener = TAILQ_FIRST(&server->listeners);
	while (listener && listener->id <= id)
		listener = TAILQ_NEXT(listener, siblings);
	return (struct cursor){ server->stack, listener, stack_conn_after(server->stack, id), id };
}

static bool cursor_has_more(const struct cursor *cursor)
{
	return cursor->listener || cursor->conn;
}

static struct managed_socket cursor_take(struct cursor *cursor)
{
	struct managed_socket taken = { 0 };

	if (cursor->listener && (!cursor->conn || cursor->listener->id < conn_id(cursor->conn))) {
		taken.listener = cursor->listener;
		cursor->id = taken.listener->id;
		cursor->listener = TAILQ_NEXT(taken.listener, siblings);
	} else {
		taken.conn = cursor->conn;
		cursor->id = conn_id(taken.conn);
		cursor->conn = stack_conn_after(cursor->stack, cursor->id);
	}
	return taken;
}

json_t *manage_list(const struct client *asker, const json_t *request, struct verdict *verdict)
{
	struct cursor cursor;
	uint64_t after = 0;
	json_t *page;

	if (!manage_number(request, "after", INT64_MAX, &after, verdict))
		return NULL;
	cursor = cursor_after(asker->server, after);
	page = json_array();
	for (int reach = 0;
	     reach < PAGE_REACH && json_array_size(page) < PAGE_LENGTH && cursor_has_more(&cursor);
	     reach++) {
		struct managed_socket socket = cursor_take(&cursor);

		if (may_see(asker, &socket) &&
		    json_array_append_new(page, manage_describe(&socket, false)) < 0) {
			json_decref(page);
			return NULL;
		}
	}
	return json_with(json_with(json_object(), "sockets", page), "next",
			 cursor_has_more(&cursor) ? json_count(cursor.id) : json_null());
}

/* ---- show and kill ---- */

bool manage_find(const struct client *asker, const json_t *request, struct managed_socket *found,
		 struct verdict *verdict)
{
	const struct client *client;
	struct conn *conn;
	uint64_t id = 0;

	*found = (struct managed_socket){ 0 };
	if (!manage_number(request, "id", INT64_MAX, &id, verdict))
		return false;
	if (id == 0)
		return refuse(verdict, EINVAL, "the request needs the \"id\" of a socket");
	client = client_find(asker->server, id);
	conn = stack_conn_after(asker->server->stack, id - 1);
	if (client && client->role == &listener_role)
		found->listener = client;
	else if (conn && conn_id(conn) == id)
		found->conn = conn;
	return may_see(asker, found) ||
	       refuse(verdict, ESRCH,
		      "there is no socket %" PRIu64 "; `dccpctl list` shows those that you may see",
		      id);
}

json_t *manage_show(const struct client *asker, const json_t *request, struct verdict *verdict)
{
	struct managed_socket socket;

	return manage_find(asker, request, &socket, verdict) ? manage_describe(&socket, true)
							     : NULL;
}

static bool can_be_killed(const struct managed_socket *socket, struct verdict *verdict)
{
	struct dccp_info info;

	if (socket->listener)
		return refuse(verdict, ENOTCONN,
			      "socket %" PRIu64 " is a listener; stop its program, process %ld",
			      socket->listener->id, (long)socket->listener->owner.pid);
	conn_info(socket->conn, &info);
	if (info.state == DCCP_STATE_CLOSED || info.state == DCCP_STATE_TIMEWAIT)
		return refuse(verdict, ENOTCONN, "connection %" PRIu64 " has already ended",
			      info.id);
	return true;
}

json_t *manage_kill(const struct client *asker, const json_t *request, struct verdict *verdict)
{
	const json_t *reason = json_object_get(request, "reason");
	struct managed_socket socket;
	json_t *row;

	if (reason && (!json_is_string(reason) || json_string_length(reason) > RESET_TEXT_MAX)) {
		refuse(verdict, EINVAL, "the reason must be text of at most %d bytes",
		       RESET_TEXT_MAX);
		return NULL;
	}
	if (!manage_find(asker, request, &socket, verdict) || !can_be_killed(&socket, verdict))
		return NULL;
	row = manage_describe(&socket, false);
	if (!row)
		return NULL;
	log_limited(LOG_LEVEL_INFO, "user %ju killed connection %" PRIu64,
		    (uintmax_t)asker->owner.uid, conn_id(socket.conn));
	conn_abort(socket.conn, json_string_value(reason));
	return row;
}
