/* For the commands that run until they are told to stop, and then have something left to do. */
#ifndef DCCPCTL_INTERRUPT_H
#define DCCPCTL_INTERRUPT_H

#include "common/nanos.h"

#include <poll.h>

/* From now on SIGINT, SIGTERM, SIGHUP and SIGQUIT are only counted, and cut system calls short. */
void interrupts_catch(void);
int interrupts(void);

/*
 * As poll(), until a dccp_now() or NEVER. After any interrupt it fails at once, with EINTR. It lets
 * SIGWINCH in, even if that is blocked.
 */
int wait_for(struct pollfd *watches, nfds_t count, nanos deadline);

/* Ends early only for an interrupt. */
void sleep_until(nanos deadline);

#endif
