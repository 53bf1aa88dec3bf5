/* The daemon's settings: their defaults, and their keys in dccpd.conf. */
#ifndef DAEMON_CONFIGURATION_H
#define DAEMON_CONFIGURATION_H

#include "common/log.h"
#include "common/settings.h"
#include "daemon/identity.h"
#include "ipc/server.h"
#include "libclient/wire.h"
#include "link/startup.h"
#include "proto/stack.h"

#include <sys/un.h>

#define DEFAULT_ADDRESS "10.33.33.33"

struct limits {
	struct stack_limits stack;
	struct ipc_limits ipc;
};

struct configuration {
	char socket[sizeof(((struct sockaddr_un *)NULL)->sun_path)];
	char socket_group[IDENTITY_NAME_SIZE];
	uint32_t socket_mode;
	char user[IDENTITY_NAME_SIZE];
	enum log_level log_level;
	uint32_t shutdown_timeout; /* milliseconds */
	struct tun_settings tun;
	struct host_settings host;
	struct udp_settings udp;
	struct limits limits;
	struct socket_options defaults;
};

/* It has no addresses yet: the default one is only for a daemon that is given no link at all. */
void configuration_init(struct configuration *configuration);

const struct setting *configuration_table(void);

/* Reads an address for the TUN link. Returns NULL, or what is wrong with it. */
const char *configuration_parse_address(const char *text, struct ip_address *address);

/* Reads [IP:]PORT for a UDP link, likewise. */
const char *configuration_parse_udp(const char *text, struct udp_endpoint *endpoint);

/* Returns NULL, or what is wrong with this as the `user`. */
const char *configuration_check_user(const char *text);

/* Once file and flags are in: fills in the default link. Returns NULL, or what conflicts. */
const char *configuration_finish(struct configuration *configuration);

#endif
