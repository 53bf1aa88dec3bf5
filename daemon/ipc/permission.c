#include "ipc/permission.h"

#include "ipc/client.h"

/* Many services share it, and the kernel reports it for users that our namespace does not map. */
#define NOBODY 65534

bool client_is_admin(const struct client *client)
{
	uid_t user = client->owner.uid;

	return user == 0 || (user == client->server->own_user && user != NOBODY);
}

bool client_may_see(const struct client *client, const struct conn *conn)
{
	return client_is_admin(client) || client->owner.uid == conn_user(conn);
}

bool client_may_see_client(const struct client *client, const struct client *other)
{
	return client_is_admin(client) || client->owner.uid == other->owner.uid;
}

bool client_may_bind(const struct client *client, uint16_t port)
{
	return port == 0 || port >= FIRST_UNPRIVILEGED_PORT || client_is_admin(client);
}
