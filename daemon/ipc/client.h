/*
 * The inside of the IPC server.
 *
 * A client is one Unix connection. It starts in the role of a request; a connect or a listen turns
 * it into a connection or a listener, and any other request ends it. The stack's callbacks never
 * end a client: they note what happened and call client_touch(), and the role's `flush` acts on it
 * at the end of the pass. A dropped client's memory also lasts until then.
 */
#ifndef IPC_CLIENT_H
#define IPC_CLIENT_H

#include "ipc/decode.h"
#include "ipc/outbox.h"
#include "ipc/server.h"
#include "ipc/socket_file.h"
#include "proto/stack.h"

#include <jansson.h>
#include <sys/queue.h>
#include <sys/socket.h>

#define READ_BUDGET 16 /* messages from one client in one pass */
#define ID_BUCKETS 4096

/* Each becomes a uint64_t of struct ipc_stats, and a name in reports. */
#define IPC_STATS(X)                                                                               \
	X(sockets)                                                                                 \
	X(queued_bytes)                                                                            \
	X(requests_waiting)                                                                        \
	X(requests)                                                                                \
	X(requests_timed_out)                                                                      \
	X(malformed_messages)                                                                      \
	X(refused_at_limit)                                                                        \
	X(dropped_events)

struct ipc_stats {
#define X(name) uint64_t name;
	IPC_STATS(X)
#undef X
};

struct client;
TAILQ_HEAD(client_queue, client);
LIST_HEAD(client_list, client);

struct ipc_server {
	struct event_base *base;
	struct stack *stack;
	struct links *links;
	struct captures *captures;
	struct socket_options defaults;
	struct ipc_limits limits;
	struct ipc_stats stats;
	uint64_t instance; /* tells this daemon's ids from those of an earlier one */
	nanos started;
	uid_t own_user;
	ipc_reload_hook *reload;
	void *reload_context;

	struct socket_file file;
	struct event *acceptor;
	struct event *accept_retry;
	int hangup_fd;
	struct event *hangups;

	struct client_queue others;    /* requests and connections */
	struct client_queue listeners; /* by rising id */
	struct client_queue touched;
	struct client_list by_id[ID_BUCKETS];

	struct block_pool pool;
	uint8_t input[READ_BUDGET][WIRE_MESSAGE_MAX];
	uint8_t output[WIRE_MESSAGE_MAX]; /* a reply */
};

struct role {
	unsigned read_budget;
	/* False if the message is malformed. */
	bool (*message)(struct client *client, const uint8_t *bytes, size_t length);
	/* All that the client will ever send has been read. */
	void (*end_of_input)(struct client *client);
	/* The daemon is stopping. */
	void (*shutdown)(struct client *client);
	/* The rest may be NULL. */
	void (*malformed)(struct client *client);
	void (*hang_up)(struct client *client); /* see client_watch_hang_up() */
	void (*flush)(struct client *client);
	void (*release)(struct client *client);

	/* For a role with an id. `describe` adds SOCKET and OPTIONS, `report` INFO and the like. */
	const struct socket_options *(*options)(const struct client *client);
	int (*set_options)(struct client *client, const struct socket_options *options);
	void (*describe)(const struct client *client, struct wire_writer *message);
	void (*report)(const struct client *client, struct wire_writer *message);
};

extern const struct role request_role, connection_role, listener_role;

struct connection {
	struct conn *conn;
	struct outbox outbox;
	bool opened, ended;
	bool announce_open, announce_mps;
	uint32_t mps_changes;
	bool draining; /* no more input can come, so the rest is read without regard to room */
	bool input_done;
	bool deaf; /* the client has closed */
};

struct offer;

struct listening {
	struct listener *listener;
	struct ip_address address;
	struct socket_options options;
	STAILQ_HEAD(, offer) offers; /* connections whose descriptors have yet to be passed */
	uint32_t backlog;
	uint32_t waiting; /* offered or passed, and not taken */
	uint32_t passed;
};

struct client {
	struct ipc_server *server;
	const struct role *role; /* NULL once dropped */
	int fd;
	struct ucred owner;
	struct account *account;
	uint32_t batch;
	bool quiet;
	uint64_t id; /* 0 for a request */
	struct event *reader, *writer;
	bool is_touched, is_watched;
	bool is_stranded; /* the loop cannot wait for it */
	bool blocked;	  /* its socket is full, and `writer` is waiting */
	TAILQ_ENTRY(client) siblings, touched;
	LIST_ENTRY(client) bucket;
	union {
		struct connection connection;
		struct listening listening;
	};
};

/* ---- client.c ---- */

/* A request that is being read. It takes over `fd`, even if it fails. */
struct client *client_new(struct ipc_server *server, int fd, const struct ucred *owner);

/* Turns a request into a socket. It is not read until client_resume(). */
void client_become(struct client *client, const struct role *role, uint64_t id);
struct client *client_find(const struct ipc_server *server, uint64_t id);

void client_pause(struct client *client);
void client_resume(struct client *client);

/* Calls `hang_up` once, when the client has closed, or with `half` when it has stopped sending. */
void client_watch_hang_up(struct client *client, bool half);
void clients_poll_hang_ups(int fd, short what, void *context);

/* Has it flushed at the end of this pass, or when its socket has room again. */
void client_touch(struct client *client);
void client_block(struct client *client);
void clients_flush(struct ipc_server *server);

/* Returns 0 or an errno. */
int client_write(const struct client *client, const struct wire_writer *message);

void client_count_malformed(struct client *client);
void client_drop(struct client *client);

/* Adds a SOCKET record. */
void client_put_name(const struct client *client, const struct tuple *tuple,
		     struct wire_writer *message);

/* ---- The roles ---- */

/* Answers a newcomer with a refusal, unheard, and drops it. */
void request_turn_away(struct client *client, const struct verdict *verdict);

bool connection_start(struct client *client, const struct request *request,
		      struct verdict *verdict);
bool listener_start(struct client *client, const struct request *request, struct verdict *verdict);

/* Makes a client the owner of a connection that a listener has accepted. */
void connection_adopt(struct client *client, struct conn *conn);
extern const struct conn_callbacks connection_callbacks;

/* ---- delivery.c: members of connection_role and connection_callbacks ---- */

void delivery_describe(const struct client *client, struct wire_writer *message);
void delivery_report(const struct client *client, struct wire_writer *message);
void delivery_flush(struct client *client);
void delivery_reject(struct client *client);
enum delivery delivery_datagram(void *owner, const uint8_t *data, size_t length, uint32_t flags);
void delivery_event(void *owner, const struct dccp_event *event);

/* ---- explain.c ---- */

void log_connection(const struct client *client, const char *what); /* for debugging */
void log_path(const struct client *client, const struct dccp_event *event);
void log_ending(const struct client *client);

/* These put an errno of links_route() or of the stack into words, and return false. */
bool explain_route(const struct ipc_server *server, int error, const struct tuple *tuple,
		   struct verdict *verdict);
bool explain_stack(int error, const struct tuple *tuple, struct verdict *verdict);

/* ---- manage.c ---- */

/* Answers a JSON request, or returns NULL and a verdict. */
json_t *manage(const struct client *client, const char *text, size_t length,
	       struct verdict *verdict);

#endif
