/* For the transports that run on the hosts' DCCP stacks. */
#ifndef SIM_TRANSPORT_DCCP_H
#define SIM_TRANSPORT_DCCP_H

#include "tools/sim/flow.h"

/* As stack_listen() and stack_connect(), with the flow's addresses and server port filled in. */
int flow_listen(const struct flow *flow, struct listen_request request);
int flow_connect(const struct flow *flow, struct connect_request request, struct conn **conn);

#endif
