/* The name by which a listener knows a flow again when its caller reconnects (docs/framing.md). */
#ifndef PROXY_FLOW_ID_H
#define PROXY_FLOW_ID_H

#include "proxy/ends/udp.h"
#include "proxy/relay_config.h"

/*
 * It stays the same when the relay is restarted, and no other host can guess it. 0, which names
 * nothing, if it cannot be computed. `source` tells apart the flows of one relay.
 */
uint64_t flow_id_of(const struct relay_config *config, const char *source);

/* The same for UDP. `first` is the datagram that begins the flow. */
uint64_t flow_id_for(const struct relay_config *config, const struct udp_datagram *first);

#endif
