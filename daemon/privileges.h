/*
 * Giving up privilege, in two stages. privileges_prepare() comes before anything is opened, so that
 * a wrong user disturbs nothing and the socket can be made for its future owner. privileges_drop()
 * comes once the links are open, before the first packet or client is read.
 */
#ifndef DAEMON_PRIVILEGES_H
#define DAEMON_PRIVILEGES_H

#include "daemon/identity.h"

/* Settles whom the daemon will run as, given the `user` setting. False after logging why. */
bool privileges_prepare(const char *user, struct identity *identity);

/* Becomes that user, with no capability and no way to gain one. False after logging why. */
bool privileges_drop(const struct identity *identity);

/*
 * The same for a child process, which keeps CAP_NET_ADMIN, and which its user cannot trace. It logs
 * nothing, and sets errno on failure.
 */
bool privileges_drop_but_net_admin(const struct identity *identity);

#endif
