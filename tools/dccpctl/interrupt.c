#include "tools/dccpctl/interrupt.h"

#include "common/macros.h"

#include <dccp.h>
#include <errno.h>
#include <signal.h>

static const int stop_signals[] = { SIGINT, SIGTERM, SIGHUP, SIGQUIT };
static volatile sig_atomic_t caught;

static void on_signal(int number)
{
	(void)number;
	caught++;
}

/* The calls in this file fail only for a signal that does not exist. */
void interrupts_catch(void)
{
	const struct sigaction counting = { .sa_handler = on_signal };
	struct sigaction old;

	for (size_t i = 0; i < ARRAY_SIZE(stop_signals); i++)
		/* What nohup has set aside stays so. */
		if (sigaction(stop_signals[i], NULL, &old) == 0 && old.sa_handler != SIG_IGN)
			(void)sigaction(stop_signals[i], &counting, NULL);
}

int interrupts(void)
{
	return caught;
}

/* Signals are held back between the test and the wait, where one would go unnoticed. */
int wait_for(struct pollfd *watches, nfds_t count, nanos deadline)
{
	nanos left = deadline - min_u64(deadline, dccp_now());
	struct timespec span = { (time_t)(left / SECOND), (long)(left % SECOND) };
	sigset_t all, usual, waiting;
	int ready = -1;

	(void)sigfillset(&all);
	(void)sigprocmask(SIG_BLOCK, &all, &usual);
	waiting = usual;
	(void)sigdelset(&waiting, SIGWINCH);
	errno = EINTR;
	if (!caught)
		ready = ppoll(watches, count, deadline == NEVER ? NULL : &span, &waiting);
	(void)sigprocmask(SIG_SETMASK, &usual, NULL);
	return ready;
}

void sleep_until(nanos deadline)
{
	while (!caught && dccp_now() < deadline)
		(void)wait_for(NULL, 0, deadline);
}
