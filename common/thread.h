/* Threads for calls that may block. */
#ifndef COMMON_THREAD_H
#define COMMON_THREAD_H

#include <pthread.h>
#include <signal.h>

/* Nothing waits for the thread, and it takes no signal. Returns 0 or an errno. */
static inline int thread_start_apart(void *(*run)(void *argument), void *argument)
{
	sigset_t all, usual;
	pthread_t thread;
	int error;

	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &usual);
	error = pthread_create(&thread, NULL, run, argument);
	pthread_sigmask(SIG_SETMASK, &usual, NULL);
	if (error == 0)
		pthread_detach(thread);
	return error;
}

#endif
