/* CCID 248: congestion control for live media (docs/live.md). Its receiver is that of CCID 2. */
#ifndef CCID_LIVE_H
#define CCID_LIVE_H

#include "ccid/ccid.h"

extern const struct ccid_sender live_sender;

#endif
