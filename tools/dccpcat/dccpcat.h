#ifndef DCCPCAT_H
#define DCCPCAT_H

#include <dccp.h>
#include <stdbool.h>

#define LARGEST_DATAGRAM 65535

/* Both take over a DCCP_ASYNC socket, log what goes wrong, and return whether all went well. */

/* Joins a connection to standard input and output. */
bool pipe_run(struct dccp_socket *socket, bool accepted, unsigned wait_ms);

/* Sends back whatever arrives on a connection, or on every connection of a listener. */
bool echo_run(struct dccp_socket *socket, bool listening);

/* dccp_recv_batch() into buffers that last until the next call. */
int receive_batch(struct dccp_socket *socket, struct dccp_message messages[DCCP_BATCH]);

#endif
