#include "daemon/alarm.h"

#include <event2/event.h>
#include <sys/timerfd.h>
#include <unistd.h>

#define SOON (15 * MILLISECOND)
#define WORTH_MOVING MILLISECOND

static void on_ring(evutil_socket_t fd, short what, void *context)
{
	struct alarm *alarm = context;
	uint64_t expiries;

	/* Only epoll has edges, and EVENT_NOEPOLL in the environment makes libevent do without. */
	if (!(what & EV_ET) && read(fd, &expiries, sizeof(expiries)) < 0)
		return; /* it has been set again since */
	alarm->deadline = NEVER;
	if (alarm->rang)
		alarm->rang(alarm->context);
}

bool alarm_open(struct alarm *alarm, struct event_base *base, void (*rang)(void *context),
		void *context)
{
	int fd = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC);

	if (fd < 0)
		return false;
	*alarm = (struct alarm){ .deadline = NEVER, .rang = rang, .context = context };
	/* Each expiry is an edge, so the count of expiries need not be read. */
	alarm->rings = event_new(base, fd, EV_READ | EV_PERSIST | EV_ET, on_ring, alarm);
	if (!alarm->rings)
		close(fd);
	return alarm->rings && event_add(alarm->rings, NULL) == 0;
}

/*
 * Most packets move the deadline later. To follow it costs a system call, and not to costs a
 * wake-up, which is dearer. So the timer is put off only when it is about to ring for nothing.
 */
static bool should_move(const struct alarm *alarm, nanos deadline, nanos now)
{
	return deadline < alarm->deadline ||
	       (alarm->deadline < now + SOON && deadline >= alarm->deadline + WORTH_MOVING);
}

bool alarm_ring_by(struct alarm *alarm, nanos deadline, nanos now)
{
	nanos at = deadline ? deadline : 1; /* 0 would disarm it */
	const struct itimerspec time = { .it_value = { .tv_sec = (time_t)(at / SECOND),
						       .tv_nsec = (long)(at % SECOND) } };

	if (!should_move(alarm, deadline, now))
		return true;
	alarm->deadline = deadline;
	return timerfd_settime(event_get_fd(alarm->rings), TFD_TIMER_ABSTIME, &time, NULL) == 0;
}

void alarm_close(struct alarm *alarm)
{
	int fd;

	if (!alarm->rings)
		return;
	fd = event_get_fd(alarm->rings);
	event_free(alarm->rings);
	alarm->rings = NULL;
	close(fd);
}
