/* One relay's two URLs, checked and turned into settings. */
#ifndef PROXY_RELAY_CONFIG_H
#define PROXY_RELAY_CONFIG_H

#include "common/nanos.h"
#include "common/prefix.h"
#include "proxy/ends/end_url.h"
#include "proxy/ends/udp_route.h"
#include "proxy/engine/engine.h"
#include "proxy/secure/credentials.h"

#define RELAY_NAME_SIZE 64

enum end_kind {
	END_UDP,
	END_PIPE,  /* standard input or output */
	END_JOINT, /* the other relay of a pair that has DCCP at both ends */
};

struct relay_config {
	char name[RELAY_NAME_SIZE];	 /* "" on the command line */
	char label[RELAY_NAME_SIZE + 8]; /* "NAME: ", "NAME to: " or "", to begin a message */
	char *from;			 /* both URLs as they were written */
	char *to;

	enum end_kind end_kind;
	const struct end_type *own_end; /* NULL, or what the relay's owner has in place of a pipe */
	struct end_url end; /* it listens if it is FROM. Only UDP has more than that and a name */
	struct relay_config *onward; /* the relay that has TO, if this one has FROM of a joint */
	struct udp_route route;

	struct end_url dccp;
	struct engine_config engine; /* as far as the keys go */
	uint32_t max_flows;
	uint32_t max_handshakes;
	nanos gather;		 /* the longest that a fast UDP source goes unread */
	struct prefixes allowed; /* none allows all */
	struct credential_keys keys;
	SSL_CTX *credentials; /* NULL for clear text */
};

/* NULL for bad usage. It reads no file. */
struct relay_config *relay_config_parse(const char *name, const char *from, const char *to,
					char problem[PROBLEM_SIZE]);

/* Reads the files that it names. This must succeed before the relay starts. */
bool relay_config_load(struct relay_config *config, char problem[PROBLEM_SIZE]);

void relay_config_free(struct relay_config *config);

/* Whether a running relay with one needs no restart for the other. Certificates may differ. */
bool relay_configs_match(const struct relay_config *a, const struct relay_config *b);

/* Whether the two might want the same port to listen on, or are sure to. */
bool relay_configs_collide(const struct relay_config *a, const struct relay_config *b, bool surely);

static inline bool relay_config_writes_out(const struct relay_config *config)
{
	return config->end_kind == END_PIPE && !config->end.listens;
}

/* Whether the receiver calls the sender. Flows then last as long as their connections. */
static inline bool relay_config_is_pull(const struct relay_config *config)
{
	return config->end.listens == config->dccp.listens;
}

#endif
