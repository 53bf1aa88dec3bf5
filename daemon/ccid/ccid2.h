/* CCID 2: TCP-like congestion control (RFC 4341). */
#ifndef CCID_CCID2_H
#define CCID_CCID2_H

#include "ccid/ccid.h"

extern const struct ccid_sender ccid2_sender;
extern const struct ccid_receiver ccid2_receiver;

/* ---- For every sender that faces this receiver ---- */

/* Serves as `negotiate`. */
void ccid2_ask_for_vectors(struct features *features, const struct socket_options *options,
			   bool certain);
/* RFC 4341 4: until the peer has agreed, no datagram may leave. */
bool ccid2_has_vectors(const struct ccid_env *env);
/* RFC 4340 7.5.2: more in flight would outrun the Sequence Window that the peer has confirmed. */
uint64_t ccid2_most_in_flight(const struct ccid_env *env);
/* How long feedback may take, after so many timeouts in a row. */
nanos ccid2_timeout(const struct rtt *rtt, nanos least, unsigned int backoff);

#endif
