/* MP_ADDADDR, MP_REMOVEADDR and MP_PRIO, and the MP_CONFIRM that answers them (RFC 9897 3.2.1). */
#include "proto/multipath/internal.h"

#define MAX_TRIES 8

/* ---- Receiving ---- */

static bool has_nonce(const struct signal_nonces *nonces, uint32_t nonce)
{
	for (size_t i = 0; i < min_u64(nonces->count, REMEMBERED_NONCES); i++)
		if (nonces->ring[i] == nonce)
			return true;
	return false;
}

static void add_nonce(struct signal_nonces *nonces, uint32_t nonce)
{
	nonces->ring[nonces->count++ % REMEMBERED_NONCES] = nonce;
}

/* Returns whether to confirm it. */
static bool take_signal(struct subflow *subflow, const struct mp_signal *signal, seqno seq)
{
	struct multipath *mp = subflow->conn->multipath;
	struct path *path = subflow->path;

	if (signal->type == MP_PRIO) {
		if (version_advance(&path->priority_version, seq))
			path->priority = signal->priority;
		return true;
	}
	if (!proof_holds(signal->hmac, &mp->peer, &mp->own, statement_of_signal(signal)))
		return false;
	/* The peer's confirmation of our own signal would pass for a signal of the peer's. */
	if (has_nonce(&mp->sent, signal->nonce))
		return false;
	/* The HMAC does not cover MP_SEQ, so only the Nonce tells a replay from news. */
	if (has_nonce(&mp->taken, signal->nonce))
		return true;
	if (!(signal->type == MP_ADDADDR ? peer_address_add(subflow, signal, seq)
					 : peer_address_remove(mp, signal, seq)))
		return false;
	add_nonce(&mp->taken, signal->nonce);
	return true;
}

static bool is_confirmed(const struct announcement *announcement, enum suboption_type type,
			 const struct mp_confirmation *confirmation)
{
	return announcement->is_pending && announcement->tries > 0 &&
	       announcement->seq == confirmation->seq && type == confirmation->type;
}

static enum suboption_type news_of(const struct own_address *own)
{
	return own->is_gone ? MP_REMOVEADDR : MP_ADDADDR;
}

static void take_confirmation(struct multipath *mp, const struct mp_confirmation *confirmation)
{
	struct path *path;

	FOR_EACH_PATH (path, mp)
		if (is_confirmed(&path->announcement, MP_PRIO, confirmation))
			path->announcement.is_pending = false;
	for (size_t i = 0; i < MAX_ADDRESSES; i++) {
		struct own_address *own = &mp->own_addresses[i];

		if (!is_confirmed(&own->announcement, news_of(own), confirmation))
			continue;
		own->announcement.is_pending = false;
		if (own->is_gone)
			own_address_forget(mp, own, true);
	}
}

void signals_input(struct subflow *subflow, const struct suboptions *found)
{
	struct multipath *mp = subflow->conn->multipath;
	bool is_taken[MP_MAX_SIGNALS];
	struct option_writer answer;

	for (size_t i = 0; i < found->confirmation_count; i++)
		take_confirmation(mp, &found->confirmations[i]);
	if (!found->has_seq || found->signal_count == 0)
		return;
	for (size_t i = 0; i < found->signal_count; i++)
		is_taken[i] = take_signal(subflow, &found->signals[i], found->seq);

	/* The latest comes first. An address is confirmed with our own HMAC of it (3.4). */
	option_writer_init(&answer, sizeof(answer.bytes));
	for (size_t i = found->signal_count; i-- > 0;) {
		const struct mp_signal *signal = &found->signals[i];

		if (is_taken[i] && signal->type != MP_PRIO)
			proof_put(&answer, &mp->own, &mp->peer, statement_of_signal(signal));
		if (is_taken[i])
			suboption_put_confirm(&answer, found->seq, signal);
	}
	if (answer.length > 0 && subflow_carries_data(subflow))
		subflow_send_options(subflow, &answer);
}

/* ---- Sending ---- */

/* Returns when it is due again. */
static nanos repeat(struct subflow *subflow, struct announcement *announcement,
		    struct mp_signal *signal, nanos now)
{
	struct multipath *mp = subflow->conn->multipath;
	struct option_writer options;

	if (now < announcement->due)
		return announcement->due;
	if (announcement->tries == MAX_TRIES) {
		announcement->is_pending = false;
		return NEVER;
	}
	announcement->due = now + (two_round_trips(subflow) << announcement->tries++);
	announcement->seq = take_seq(mp);
	if (signal->type != MP_PRIO) {
		signal->nonce = (uint32_t)stack_random(subflow->stack, 32);
		add_nonce(&mp->sent, signal->nonce);
	}
	option_writer_init(&options, sizeof(options.bytes));
	suboption_put_signal(&options, signal);
	if (signal->type != MP_PRIO)
		proof_put(&options, &mp->own, &mp->peer, statement_of_signal(signal));
	suboption_put_seq(&options, announcement->seq);
	subflow_send_options(subflow, &options);
	return announcement->due;
}

static const struct path *best_path(const struct multipath *mp, nanos now)
{
	const struct path *path, *best = NULL;

	FOR_EACH_PATH (path, mp)
		if (path_is_healthy(path) && (!best || path_cost(path, now) < path_cost(best, now)))
			best = path;
	return best;
}

static nanos run_address(struct multipath *mp, struct own_address *own, nanos now)
{
	const struct path *path = best_path(mp, now);
	struct mp_signal signal = { .type = news_of(own),
				    .address_id = own->id,
				    .address = own->uplink.address };
	nanos next = path ? repeat(path->subflow, &own->announcement, &signal, now) : NEVER;

	if (own->is_gone && !own->announcement.is_pending)
		own_address_forget(mp, own, false);
	return next;
}

/* The order of a caller's uplinks is for the caller to say. */
static bool is_preferred(const struct multipath *mp, const struct path *a, const struct path *b)
{
	return a->rank < b->rank && (mp->is_caller || a->own_id != b->own_id);
}

/* With `backup`, the peer too is to keep its data off all but the first path. */
static uint8_t wished_priority(const struct multipath *mp, const struct path *path)
{
	const struct path *other;

	if (mp->conn->options.multipath != DCCP_MULTIPATH_BACKUP)
		return PRIORITY_PRIMARY;
	FOR_EACH_PATH (other, mp)
		if ((other->is_wanted || other->subflow) && is_preferred(mp, other, path))
			return PRIORITY_STANDBY;
	return PRIORITY_PRIMARY;
}

static nanos run_priority(struct multipath *mp, struct path *path, nanos now)
{
	struct mp_signal signal = { .type = MP_PRIO, .priority = wished_priority(mp, path) };

	if (signal.priority != path->own_priority) {
		path->own_priority = signal.priority;
		announce(&path->announcement);
	}
	return path->announcement.is_pending
		       ? repeat(path->subflow, &path->announcement, &signal, now)
		       : NEVER;
}

nanos signals_run(struct multipath *mp, nanos now)
{
	struct path *path;
	nanos next = NEVER;

	FOR_EACH_PATH (path, mp)
		if (path_is_healthy(path))
			next = min_u64(next, run_priority(mp, path, now));
	for (size_t i = 0; i < MAX_ADDRESSES; i++)
		if (mp->own_addresses[i].announcement.is_pending)
			next = min_u64(next, run_address(mp, &mp->own_addresses[i], now));
	return next;
}
