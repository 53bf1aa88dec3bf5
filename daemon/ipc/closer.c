/*
 * A signal ends the lingering of every socket that one call releases. So the thread runs a timer
 * while it closes, and no client can keep it from the next socket.
 */
#include "ipc/closer.h"

#include "common/spool.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <unistd.h>

#define TICK_MICROSECONDS 200
#define MOST_WAITING 1024

static bool is_started;

static bool mask_alarm(int how)
{
	sigset_t alarm;

	sigemptyset(&alarm);
	sigaddset(&alarm, SIGALRM);
	return pthread_sigmask(how, &alarm, NULL) == 0;
}

/* It repeats, since the first tick may come before close() begins. */
static void set_ticks(suseconds_t microseconds)
{
	const struct timeval tick = { .tv_usec = microseconds };

	(void)setitimer(ITIMER_REAL, &(struct itimerval){ tick, tick }, NULL); /* it is valid */
}

static void close_briskly(const void *record, size_t length)
{
	int fd;

	(void)length;
	memcpy(&fd, record, sizeof(fd));
	(void)mask_alarm(SIG_UNBLOCK); /* in this thread alone */
	set_ticks(TICK_MICROSECONDS);
	close(fd);
	set_ticks(0);
}

static struct spool waiting = { .consume = close_briskly, .stalled_limit = SPOOL_LIMIT };

static void on_tick(int number)
{
	(void)number;
}

bool closer_start(void)
{
	const struct sigaction action = { .sa_handler = on_tick };

	is_started = mask_alarm(SIG_BLOCK) && sigaction(SIGALRM, &action, NULL) == 0;
	return is_started;
}

static void hand_over(int fd)
{
	/* A full spool would drop older descriptors, and so leak them. */
	if (!is_started || spool_backlog(&waiting) + sizeof(fd) > SPOOL_LIMIT ||
	    !spool_put(&waiting, &fd, sizeof(fd)))
		close(fd);
}

/*
 * An empty message reads just as the end of input does. With SO_PASSCRED, every message has control
 * data, and so shows as MSG_CTRUNC. In doubt, the answer is yes.
 */
static bool has_unread_messages(int fd)
{
	const int on = 1, no_offset = -1;
	struct msghdr message = { 0 };
	ssize_t result;

	if (setsockopt(fd, SOL_SOCKET, SO_PASSCRED, &on, sizeof(on)) < 0 ||
	    setsockopt(fd, SOL_SOCKET, SO_PEEK_OFF, &no_offset, sizeof(no_offset)) < 0)
		return true;
	do
		result = recvmsg(fd, &message, MSG_PEEK | MSG_DONTWAIT);
	while (result < 0 && errno == ECONNRESET);
	return result < 0 ? errno != EAGAIN : (message.msg_flags & MSG_CTRUNC) != 0;
}

void closer_take_connected(int fd)
{
	/* From here on the client's sends fail, so an empty socket stays empty. */
	if (shutdown(fd, SHUT_RD) == 0 && !has_unread_messages(fd))
		close(fd);
	else
		hand_over(fd);
}

/* Clients that have not been accepted may have sent messages too. */
void closer_take_listening(int fd)
{
	hand_over(fd);
}

bool closer_is_behind(void)
{
	return spool_backlog(&waiting) >= MOST_WAITING * sizeof(int);
}
