/* Who may do what. A client is the user that the kernel names for its socket (SO_PEERCRED). */
#ifndef IPC_PERMISSION_H
#define IPC_PERMISSION_H

#include <stdbool.h>
#include <stdint.h>

#define FIRST_UNPRIVILEGED_PORT 1024

struct client;
struct conn;

/* Root, or the user that the daemon runs as, unless that is the shared account "nobody". */
bool client_is_admin(const struct client *client);

/*
 * Whether it may see, change and kill a connection: an admin any, others their own. A connection
 * is its user's, conn_user(), from the first packet to the end of TIMEWAIT, with a client or not.
 */
bool client_may_see(const struct client *client, const struct conn *conn);

/* The same for another client's socket, which may be a listener. */
bool client_may_see_client(const struct client *client, const struct client *other);

/* Whether it may ask for a local port; 0 leaves the choice to the daemon. */
bool client_may_bind(const struct client *client, uint16_t port);

#endif
