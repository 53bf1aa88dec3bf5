#include "tools/inquiry.h"

#include "common/cli.h"
#include "common/clock.h"

void inquiry_cancel(struct inquiry *inquiry)
{
	if (inquiry->event)
		event_free(inquiry->event);
	dccp_query_free(inquiry->query);
	inquiry->event = NULL;
	inquiry->query = NULL;
}

static void conclude(struct inquiry *inquiry, const struct dccp_info *info, const char *problem)
{
	inquiry_cancel(inquiry);
	inquiry->handler(inquiry->owner, info, problem);
}

static void on_answer(int fd, short what, void *context)
{
	struct inquiry *inquiry = context;
	struct dccp_info info;

	(void)fd;
	(void)what;
	if (dccp_query_info(inquiry->query, &info, sizeof(info)) == 0)
		conclude(inquiry, &info, NULL);
	else
		conclude(inquiry, NULL,
			 errno == EINPROGRESS ? DAEMON_IS_SILENT : dccp_last_error());
}

void inquiry_start(struct inquiry *inquiry, struct dccp_socket *socket)
{
	struct timeval limit = clock_timeval(DAEMON_TIMEOUT);

	inquiry_cancel(inquiry);
	inquiry->query = dccp_ask_info(socket);
	if (!inquiry->query) {
		conclude(inquiry, NULL, dccp_last_error());
		return;
	}
	inquiry->event = event_new(inquiry->base, dccp_query_fd(inquiry->query), EV_READ, on_answer,
				   inquiry);
	if (!inquiry->event || event_add(inquiry->event, &limit) < 0)
		conclude(inquiry, NULL, "out of memory");
}
