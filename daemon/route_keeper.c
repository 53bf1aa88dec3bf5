#include "daemon/route_keeper.h"

#include "common/address.h"
#include "common/log.h"
#include "daemon/privileges.h"
#include "link/netlink.h"

#include <errno.h>
#include <event2/event.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

/* What netlink_add_route() returned for each address. */
struct outcome {
	int errors[ADDRESS_SET_LIMIT];
};

struct route_keeper {
	unsigned device;
	struct address_set addresses;
	pid_t child;
	int fd;
	struct event *answered;
	struct outcome last;
};

/* ---- The child ---- */

static bool answer(const void *bytes, size_t length)
{
	return send(STDIN_FILENO, bytes, length, MSG_NOSIGNAL) == (ssize_t)length;
}

static void serve(const struct route_keeper *keeper)
{
	struct outcome outcome = { 0 };
	char ignored;

	while (recv(STDIN_FILENO, &ignored, 1, 0) > 0) {
		for (size_t i = 0; i < keeper->addresses.count; i++)
			outcome.errors[i] =
				netlink_add_route(keeper->device, &keeper->addresses.items[i]);
		if (!answer(&outcome, sizeof(outcome)))
			return;
	}
}

/* Signals are for the daemon, though a terminal or a service manager sends them to both. */
static _Noreturn void run_child(const struct route_keeper *keeper, int fd,
				const struct identity *identity)
{
	sigset_t all;
	int error;

	sigfillset(&all);
	if (sigprocmask(SIG_SETMASK, &all, NULL) < 0 || dup2(fd, STDIN_FILENO) < 0)
		_exit(EXIT_FAILURE);
	closefrom(STDIN_FILENO + 1); /* the device and the lock must go when the daemon does */
	(void)prctl(PR_SET_NAME, "dccpd-routes", 0UL, 0UL, 0UL); /* only for ps(1) */
	error = privileges_drop_but_net_admin(identity) ? 0 : errno;
	if (answer(&error, sizeof(error)) && !error)
		serve(keeper);
	_exit(error ? EXIT_FAILURE : EXIT_SUCCESS);
}

/* ---- The daemon ---- */

static void log_outcome(const struct route_keeper *keeper, const struct outcome *outcome)
{
	for (size_t i = 0; i < keeper->addresses.count; i++) {
		int error = outcome->errors[i];
		char text[ADDRESS_TEXT_SIZE];

		address_format(&keeper->addresses.items[i], text);
		if (error == 0)
			log_info("restored the route to %s", text);
		else if (error != EEXIST && error != ENETDOWN && error != keeper->last.errors[i])
			log_warning("cannot restore the route to %s: %s", text, strerror(error));
	}
}

static void on_answered(evutil_socket_t fd, short what, void *context)
{
	struct route_keeper *keeper = context;
	struct outcome outcome;
	ssize_t length = recv(fd, &outcome, sizeof(outcome), MSG_DONTWAIT);

	(void)what;
	if (length == sizeof(outcome)) {
		log_outcome(keeper, &outcome);
		keeper->last = outcome;
	} else if (length >= 0 || errno != EAGAIN) {
		log_warning("the process dccpd-routes has ended, so lost routes will not be "
			    "restored until dccpd restarts");
		(void)event_del(keeper->answered);
	}
}

/* Waits until the child has shed what it does not need. */
static bool start_child(struct route_keeper *keeper, const struct identity *identity)
{
	int pair[2], error;

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) < 0)
		return false;
	keeper->fd = pair[0];
	keeper->child = fork();
	if (keeper->child == 0)
		run_child(keeper, pair[1], identity);
	error = errno;
	close(pair[1]);
	if (keeper->child > 0 && recv(keeper->fd, &error, sizeof(error), 0) != sizeof(error))
		error = ECHILD;
	errno = error;
	return error == 0;
}

struct route_keeper *route_keeper_new(struct event_base *base, const struct identity *identity,
				      unsigned device, const struct address_set *addresses)
{
	struct route_keeper *keeper = malloc(sizeof(*keeper));
	int error;

	if (!keeper)
		return NULL;
	*keeper = (struct route_keeper){ .device = device, .addresses = *addresses, .fd = -1 };
	if (start_child(keeper, identity)) {
		keeper->answered =
			event_new(base, keeper->fd, EV_READ | EV_PERSIST, on_answered, keeper);
		if (keeper->answered && event_add(keeper->answered, NULL) == 0)
			return keeper;
	}
	error = errno;
	route_keeper_free(keeper);
	errno = error;
	return NULL;
}

/* If this fails, the child has requests waiting already, or on_answered() tells of its end. */
void route_keeper_restore(struct route_keeper *keeper)
{
	(void)send(keeper->fd, "", 1, MSG_DONTWAIT | MSG_NOSIGNAL);
}

void route_keeper_free(struct route_keeper *keeper)
{
	if (!keeper)
		return;
	if (keeper->answered)
		event_free(keeper->answered);
	/* The end of its input would do too, but not for a child that has been stopped. */
	if (keeper->child > 0 && waitpid(keeper->child, NULL, WNOHANG) == 0 &&
	    kill(keeper->child, SIGKILL) == 0)
		(void)waitpid(keeper->child, NULL, 0);
	if (keeper->fd >= 0)
		close(keeper->fd);
	free(keeper);
}
