#include "ipc/admission.h"

#include "common/descriptors.h"
#include "common/log.h"
#include "ipc/client.h"
#include "link/links.h"

#include <errno.h>
#include <inttypes.h>

/* A quarter of what the server allows in all, so that one silent user holds up nobody else. */
#define MAX_REQUESTS_WAITING_PER_USER 256

/* A user may have half of the daemon's descriptors, or this many if that is more. */
#define LEAST_DESCRIPTORS_PER_USER 256

static bool count_refusal(const struct client *client, const struct verdict *verdict)
{
	client->server->stats.refused_at_limit++;
	log_limited(LOG_LEVEL_WARNING, "refusing process %ld: %s", (long)client->owner.pid,
		    verdict->text);
	return false;
}

bool client_admit_request(const struct client *client, struct verdict *verdict)
{
	const struct account *account = client->account;

	if (account->is_exempt || account->requests_waiting <= MAX_REQUESTS_WAITING_PER_USER)
		return true;
	refuse(verdict, ENOBUFS,
	       "user %" PRIu32 " has %d connections to dccpd that have yet to send a request; "
	       "close them",
	       account->user, MAX_REQUESTS_WAITING_PER_USER);
	return count_refusal(client, verdict);
}

static bool has_sockets_left(const struct client *client, struct verdict *verdict)
{
	const struct ipc_limits *limits = &client->server->limits;
	const struct account *account = client->account;

	if (!account->is_exempt && account->sockets >= limits->max_clients_per_user)
		return refuse(verdict, ENOBUFS,
			      "user %" PRIu32 " is at the limit of %" PRIu32 " sockets, with those "
			      "still closing; close some, or raise max_clients_per_user",
			      account->user, limits->max_clients_per_user);
	return client->server->stats.sockets < limits->max_clients ||
	       refuse(verdict, ENOBUFS,
		      "dccpd is at its limit of %" PRIu32 " sockets; raise max_clients",
		      limits->max_clients);
}

static bool has_bytes_left(const struct client *client, struct verdict *verdict)
{
	const struct account *account = client->account;
	const struct queue_limits *limits = account->all->limits;

	if (!account_is_full(account))
		return true;
	if (account->all->queued_bytes >= limits->total)
		return refuse(verdict, ENOBUFS,
			      "dccpd is at its limit of %" PRIu64
			      " queued bytes; raise max_queued_bytes",
			      limits->total);
	return refuse(verdict, ENOBUFS,
		      "user %" PRIu32 " is at the limit of %" PRIu64 " queued bytes; read or close "
		      "stalled sockets, or raise max_queued_bytes_per_user",
		      account->user, limits->per_user);
}

static bool may_keep(int fd, struct verdict *verdict)
{
	return !descriptor_is_reserved(fd) ||
	       refuse(verdict, ENFILE,
		      "dccpd is out of descriptors; raise its limit of %ju (LimitNOFILE, ulimit "
		      "-n)",
		      (uintmax_t)descriptors_limit());
}

/* A connection in a backlog has a second descriptor, here or in transit. */
static bool has_descriptors_left(const struct client *client, struct verdict *verdict)
{
	const struct account *account = client->account;
	uint64_t held = account->sockets + account->backlog;

	return account->is_exempt || held < LEAST_DESCRIPTORS_PER_USER ||
	       held < descriptors_limit() / 2 ||
	       refuse(verdict, ENFILE,
		      "user %" PRIu32 " has half of dccpd's descriptors; close some sockets, or "
		      "raise its limit of %ju (LimitNOFILE, ulimit -n)",
		      account->user, (uintmax_t)descriptors_limit());
}

bool client_admit(const struct client *client, struct verdict *verdict)
{
	return (has_sockets_left(client, verdict) && has_bytes_left(client, verdict) &&
		has_descriptors_left(client, verdict) && may_keep(client->fd, verdict)) ||
	       count_refusal(client, verdict);
}

/* One that has ended is no socket any more, but keeps a descriptor and its data until taken. */
static bool has_backlog_left(const struct client *client, struct verdict *verdict)
{
	const struct account *account = client->account;
	uint32_t most = client->server->limits.max_clients_per_user;

	return account->is_exempt || account->backlog < most ||
	       refuse(verdict, ENOBUFS,
		      "user %" PRIu32 " has %" PRIu32 " connections that no program has accepted; "
		      "close its stalled listeners, or raise max_clients_per_user",
		      account->user, account->backlog);
}

bool client_admit_offer(const struct client *client, int other_end, struct verdict *verdict)
{
	return client_admit(client, verdict) &&
	       ((has_backlog_left(client, verdict) && may_keep(other_end, verdict)) ||
		count_refusal(client, verdict));
}

/*
 * A client that binds its port may be awaited there (RFC 5596), so it keeps the link's. No user but
 * an admin gets the last half of the other ports.
 */
void ipc_server_open_tuple(const struct ipc_server *server, const struct account *account,
			   struct tuple *tuple, uint32_t device)
{
	if (tuple->local_port == 0 &&
	    (account->is_exempt || account->sockets < links_spare_ports(server->links, tuple)))
		links_open_tuple(server->links, tuple, device);
}

bool ipc_server_admits_subflow(const struct ipc_server *server, const struct account *account)
{
	if (account->is_exempt || account->sockets < server->limits.max_clients_per_user)
		return true;
	log_limited(LOG_LEVEL_WARNING,
		    "refusing a subflow: user %" PRIu32 " is at the limit of %" PRIu32
		    " sockets and subflows; raise max_clients_per_user",
		    account->user, server->limits.max_clients_per_user);
	return false;
}

void client_report_pressure(const struct client *client)
{
	struct verdict verdict;

	if (!has_bytes_left(client, &verdict))
		log_limited(LOG_LEVEL_WARNING, "holding queues short: %s", verdict.text);
}
