/* All that sets CCID 4 apart from CCID 3 (RFC 5622 1), and the features that both ask for. */
#ifndef CCID_TFRC_PROFILE_H
#define CCID_TFRC_PROFILE_H

#include "ccid/ccid.h"

struct tfrc_profile {
	nanos min_interval; /* between datagrams */
	bool counts_drops;  /* in short loss intervals, and sends Dropped Packets */
	/* The s of the equation, for the sender at `side` with datagrams of this mean size. */
	double (*equation_size)(const struct ccid_env *env, enum feature_side side, double mean);
};

/* For the CCID in force on the half-connection whose sender is at `side`. */
const struct tfrc_profile *tfrc_profile(const struct ccid_env *env, enum feature_side side);

/* Asks for the features of that half-connection. */
void tfrc_negotiate(struct features *features, enum feature_side side,
		    const struct socket_options *options, bool certain);

#endif
