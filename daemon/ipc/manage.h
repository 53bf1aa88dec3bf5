/* The management commands, among the files that implement them. manage.c has the table. */
#ifndef IPC_MANAGE_H
#define IPC_MANAGE_H

#include "ipc/client.h"

#include "common/macros.h"

/* Answers a request. NULL with no verdict means out of memory. */
typedef json_t *manage_command(const struct client *asker, const json_t *request,
			       struct verdict *verdict);

manage_command manage_status, manage_reload, manage_log_level; /* manage_daemon.c */
manage_command manage_list, manage_show, manage_kill;	       /* manage_sockets.c */
manage_command manage_capture;				       /* manage_capture.c */

/* ---- Reading a request. These give a verdict if they return false. ---- */

/* An optional member from 0 to `most`. If it is absent, `*value` stays as it is. */
bool manage_number(const json_t *request, const char *key, uint64_t most, uint64_t *value,
		   struct verdict *verdict);

/* `action` completes "only root and dccpd's own user may ...". */
bool manage_require_admin(const struct client *asker, const char *action, struct verdict *verdict);

/* One of the two is set. */
struct managed_socket {
	const struct client *listener;
	struct conn *conn;
};

/* The socket that "id" names. One that the asker may not see is refused as if it did not exist. */
bool manage_find(const struct client *asker, const json_t *request, struct managed_socket *found,
		 struct verdict *verdict);

/* ---- Writing an answer ---- */

static inline json_t *json_count(uint64_t value)
{
	return json_integer((json_int_t)min_u64(value, INT64_MAX));
}

/* Like json_pack(), it swallows a NULL and its value, so that one check at the end is enough. */
static inline json_t *json_with(json_t *object, const char *key, json_t *value)
{
	if (json_object_set_new(object, key, value) == 0)
		return object;
	json_decref(object);
	return NULL;
}

/* manage_describe.c: a row of a list, or with `in_full` all that is known. */
json_t *manage_describe(const struct managed_socket *socket, bool in_full);

#endif
