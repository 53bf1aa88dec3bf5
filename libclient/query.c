/* Questions whose answers the program's own event loop waits for. */
#include "libclient/socket.h"

#include "libclient/error.h"

#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>

struct dccp_query {
	struct dccp_socket *socket; /* held open; NULL for management */
	struct question question;
	struct sockaddr_un daemon; /* for management */
	bool is_answered;
};

static struct dccp_query *query_new(void)
{
	struct dccp_query *query = calloc(1, sizeof(*query));

	if (query)
		query->question.fd = -1;
	else
		error_set(ENOMEM, "out of memory");
	return query;
}

int dccp_query_fd(const struct dccp_query *query)
{
	return query->question.fd;
}

void dccp_query_free(struct dccp_query *query)
{
	int error = errno;

	if (!query)
		return;
	ipc_close(query->question.fd);
	dccp_close(query->socket);
	free(query);
	errno = error;
}

/* ---- Figures ---- */

static int ask_for_figures(struct dccp_query *query)
{
	struct dccp_socket *socket = query->socket;

	socket_lock(socket);
	socket_read_reply(socket, NO_WAIT);
	socket_send_options(socket);
	socket_unlock(socket);
	if (socket->phase == PHASE_FRESH || socket->awaits_reply)
		return fail_plainly(ENOTCONN, "dccpd has not made this socket yet");
	if (!socket_has_ended(socket) &&
	    question_put(socket, &wish_for_figures, NO_WAIT, &query->question) == 0)
		return 0;
	if (!socket_has_ended(socket))
		return -1;
	/* The last figures are here already, so the descriptor only has to be readable. */
	query->is_answered = true;
	query->question.fd = eventfd(1, EFD_CLOEXEC);
	return query->question.fd < 0 ? fail_system("cannot make a descriptor") : 0;
}

struct dccp_query *dccp_ask_info(struct dccp_socket *socket)
{
	struct dccp_query *query = query_new();

	if (!query)
		return NULL;
	socket->holders++;
	query->socket = socket;
	if (ask_for_figures(query) == 0)
		return query;
	dccp_query_free(query);
	return NULL;
}

int dccp_query_info(struct dccp_query *query, struct dccp_info *info, size_t size)
{
	if (!query->socket)
		return fail_plainly(EINVAL, "the query is not from dccp_ask_info()");
	if (!query->is_answered && question_take(query->socket, &query->question, NO_WAIT) < 0)
		return -1;
	query->is_answered = true;
	return socket_give_info(query->socket, info, size);
}

/* ---- Management ---- */

static int ask_to_manage(struct dccp_query *query, const char *request, nanos deadline)
{
	static const struct wire_request head = { .version = WIRE_VERSION,
						  .operation = WIRE_OP_MANAGE };
	struct wire_writer message = { .bytes = malloc(WIRE_MESSAGE_MAX),
				       .capacity = WIRE_MESSAGE_MAX };

	if (!message.bytes)
		return fail_plainly(ENOMEM, "out of memory");
	WIRE_PUT(&message, WIRE_REQUEST, &head);
	wire_put(&message, WIRE_TEXT, NULL, 0, request, strlen(request));
	if (ipc_locate(&query->daemon) == 0)
		query->question.fd = ipc_begin(&query->daemon, &message, deadline);
	free(message.bytes);
	return query->question.fd < 0 ? -1 : 0;
}

static char *take_text(const struct dccp_query *query, nanos deadline)
{
	struct wire_writer message = { .bytes = malloc(WIRE_MESSAGE_MAX),
				       .capacity = WIRE_MESSAGE_MAX };
	char *text = (char *)message.bytes;
	struct wire_record record;

	if (!text) {
		error_set(ENOMEM, "out of memory");
		return NULL;
	}
	if (ipc_receive(query->question.fd, &query->daemon, &message, deadline) < 0 ||
	    ipc_find(&message, WIRE_TEXT, &record) < 0) {
		free(text);
		return NULL;
	}
	memmove(text, record.tail, record.tail_length);
	text[record.tail_length] = '\0';
	return text;
}

struct dccp_query *dccp_ask_manage(const char *request)
{
	struct dccp_query *query = query_new();

	if (query && ask_to_manage(query, request, NO_WAIT) < 0) {
		dccp_query_free(query);
		return NULL;
	}
	return query;
}

char *dccp_query_reply(struct dccp_query *query)
{
	char *text;

	if (query->socket || query->is_answered) {
		error_set(EINVAL, "the query is not from dccp_ask_manage(), or has been answered");
		return NULL;
	}
	text = take_text(query, NO_WAIT);
	query->is_answered = text != NULL;
	return text;
}

char *dccp_manage(const char *request)
{
	struct dccp_query query = { .question.fd = -1 };
	nanos deadline = ipc_deadline();
	char *text;

	if (ask_to_manage(&query, request, deadline) < 0)
		return NULL;
	text = take_text(&query, deadline);
	if (!text && errno == EINPROGRESS)
		(void)ipc_fail_silent(&query.daemon);
	ipc_close(query.question.fd);
	return text;
}
