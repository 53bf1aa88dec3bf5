/* A stack with one application on it, which records all that it is told. For tests of the core. */
#ifndef TESTS_APP_H
#define TESTS_APP_H

#include "common/macros.h"
#include "proto/stack_internal.h"

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define APP_PORT 7000
#define APP_OUTCOMES 256

/* A small repeatable generator; any state will do as a seed. */
uint64_t random_next(uint64_t *state);
bool random_chance(uint64_t *state, double probability);

struct app {
	struct stack *stack;
	struct tuple tuple; /* as a client; as a server, the one that it expects */
	struct socket_options options;
	uint32_t link_mtu;
	struct listener *listener;
	struct conn *conn; /* the latest */

	struct uplink uplinks[DCCP_MAX_PATHS];
	size_t uplink_count;
	uint64_t uplinks_down; /* a bit for each */
	bool uplinks_are_unknown;
	uint64_t most_sockets; /* at which it refuses subflows */

	uint64_t random;
	seqno next_iss; /* if not 0, the next initial sequence number */
	void (*output)(void *context, const struct outgoing *packet);
	void *context;

	/* How it behaves. */
	bool refuses_connections;
	enum delivery delivery;
	void (*on_datagram)(void *context, struct app *app, const uint8_t *data, size_t length);

	/* What it has been told. */
	unsigned int accepted;
	unsigned int opened;
	unsigned int ended;
	unsigned int writable;
	uint64_t datagrams;
	uint8_t last_datagram[64];
	size_t last_length;
	uint32_t last_flags;
	uint64_t last_event[DCCP_EVENT_DEPARTURE + 1];
	uint64_t event_count[DCCP_EVENT_DEPARTURE + 1];
	uint64_t outcome_count[DCCP_OUTCOME_UNKNOWN + 1];
	int outcomes[APP_OUTCOMES]; /* by tag; -1 until reported */
};

/* `host` is 1 or 2: each talks to the other, host 1 from a high port to APP_PORT on host 2. */
void app_init(struct app *app, int host, bool ipv6, uint64_t seed);
void app_free(struct app *app);

/* For multipath. The first has the tuple's address, and each of the others 10 more. */
void app_add_uplinks(struct app *app, size_t count);

/* Requests to alter before use. */
struct listen_request app_listen_request(struct app *app);
struct connect_request app_connect_request(struct app *app);
void app_listen(struct app *app);
void app_connect(struct app *app);

/* Queues `length` bytes that begin with the tag, as far as it fits. Returns 0 or an errno. */
#define app_send(app, size, ...)                                                                   \
	app_send_message(app, (struct dccp_message){ .length = size, __VA_ARGS__ })
int app_send_message(struct app *app, struct dccp_message message);

/* Applies `app->options` to the open connection. */
void app_update(struct app *app);

struct dccp_info app_info(const struct app *app);
uint64_t app_feature(const struct app *app, enum feature_side side, enum feature_id id);

#endif
