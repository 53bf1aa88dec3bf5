/*
 * The Unix-socket server: it joins programs that use libdccp to the protocol core.
 *
 * Its events only give work to the stack, and the stack's callbacks only queue output for clients.
 * So each pass of the daemon's loop must end with stack_run(), then ipc_server_flush(), and must
 * not sleep while ipc_server_pending() holds or stack_deadline(), asked after the flush, has come.
 */
#ifndef IPC_SERVER_H
#define IPC_SERVER_H

#include "ipc/socket_file.h"
#include "libclient/options.h"

struct captures;
struct event_base;
struct ipc_server;
struct links;
struct stack;

struct account;
struct tuple;

struct ipc_limits {
	uint32_t max_clients; /* sockets of all programs together; each takes a descriptor */
	uint32_t max_clients_per_user;
	uint32_t request_timeout; /* milliseconds for a new client to say what it wants */
};

#define IPC_LIMIT_DEFAULTS                                                                         \
	{                                                                                          \
		.max_clients = 65536,                                                              \
		.max_clients_per_user = 16384,                                                     \
		.request_timeout = 5000,                                                           \
	}

/*
 * Listens as the setup says, whose owner is an admin. Call this before opening any link, so that a
 * second daemon disturbs nothing. Logs why and returns NULL on failure.
 */
struct ipc_server *ipc_server_open(struct event_base *base, struct stack *stack,
				   struct links *links, struct captures *captures,
				   const struct socket_setup *setup);
const char *ipc_server_path(const struct ipc_server *server);

/* Both apply to clients that come later. The *_DEFAULTS hold until they are called. */
void ipc_server_set_defaults(struct ipc_server *server, const struct socket_options *options);
void ipc_server_set_limits(struct ipc_server *server, const struct ipc_limits *limits);

/* The stack's `open_tuple` and `admits_subflow`, within the limits for each user. */
void ipc_server_open_tuple(const struct ipc_server *server, const struct account *account,
			   struct tuple *tuple, uint32_t device);
bool ipc_server_admits_subflow(const struct ipc_server *server, const struct account *account);

#define RELOAD_ERROR_SIZE 1024
#define RELOAD_NAMES_MAX 32
#define RELOAD_NAME_SIZE 48

struct reload_outcome {
	char error[RELOAD_ERROR_SIZE]; /* it may quote the file, so it need not be UTF-8 */
	/* Settings that have changed and keep their old values until a restart, as "tun.mtu". */
	char need_restart[RELOAD_NAMES_MAX][RELOAD_NAME_SIZE];
	size_t need_restart_count;
};

/* Reads the settings again and logs the outcome. False, with `error`, if the old ones stay. */
typedef bool ipc_reload_hook(void *context, struct reload_outcome *outcome);

void ipc_server_set_reload_hook(struct ipc_server *server, ipc_reload_hook *hook, void *context);

/* Calls the hook; without one it fails. The caller checks client_is_admin(). */
bool ipc_server_reload(struct ipc_server *server, struct reload_outcome *outcome);

/* Writes to clients what this pass queued for them. It may give the stack more to do. */
void ipc_server_flush(struct ipc_server *server);
bool ipc_server_pending(const struct ipc_server *server);

/*
 * Removes the socket, ends every listener, and closes every connection after what its program has
 * already sent, within its linger time. Run the loop until ipc_server_idle() and the stack has no
 * connections, or for as long as you care to wait.
 */
void ipc_server_shutdown(struct ipc_server *server);
bool ipc_server_idle(const struct ipc_server *server);

/*
 * Drops the remaining clients, which see ENETDOWN, and asks the stack to reset their connections:
 * follow it with one stack_run() and links_flush(), then stack_free(). Takes NULL.
 */
void ipc_server_free(struct ipc_server *server);

#endif
