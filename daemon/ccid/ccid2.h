/* CCID 2: TCP-like congestion control (RFC 4341). */
#ifndef CCID_CCID2_H
#define CCID_CCID2_H

#include "ccid/ccid.h"

extern const struct ccid_sender ccid2_sender;
extern const struct ccid_receiver ccid2_receiver;

#endif
