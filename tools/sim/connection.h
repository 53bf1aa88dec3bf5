/* One flow of the scenario: its connection from opening to close, and a stream for each sender. */
#ifndef SIM_CONNECTION_H
#define SIM_CONNECTION_H

#include "tools/sim/stream.h"

/* Flow N joins these ports, plus N. */
#define FIRST_SERVER_PORT 5001
#define FIRST_CLIENT_PORT 50001

struct connection_end {
	struct connection *connection;
	struct conn *conn;
	struct stream *sends; /* NULL if it only receives */
	struct connection_end *peer;
};

struct connection {
	const struct flow_settings *settings;
	struct agenda *agenda;
	struct stack *client_stack;
	struct connect_request request;
	struct connection_end client, server;
	struct stream *streams[2]; /* by direction, or NULL */
	bool is_closing, is_over;
	int error; /* the errno that ended it early, or 0 */
	char complaint[160];
};

struct connection_place {
	struct agenda *agenda;
	const struct run_settings *run;
	struct stack *stacks[2]; /* by the direction that each sends in */
	struct ip_address addresses[2];
};

/* Listens now, and connects at the flow's start. False if out of memory; free it even then. */
bool connection_start(struct connection *connection, const struct flow_settings *settings,
		      size_t index, const struct connection_place *place);
void connection_free(struct connection *connection);

#endif
