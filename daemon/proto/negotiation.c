#include "proto/stack_internal.h"

#include "common/macros.h"

#include <stdlib.h>

/* RFC 4340 7.5.2 suggests five times the packets of a round trip. We stay between five and ten. */
#define WINDOW_MARGIN 5
#define MAX_SEQUENCE_WINDOW (UINT64_C(1) << 24)

static struct preferences wished_ccids(const struct subflow *subflow, enum feature_side side)
{
	int64_t named =
		side == LOCAL ? subflow->conn->options.tx_ccids : subflow->conn->options.rx_ccids;
	struct preferences list;

	if (named == 0)
		return ccid_any((enum dccp_live_ccid)subflow->conn->options.live_ccid);
	ccid_preferences(named, &list); /* negotiation_supports() has checked it */
	return list;
}

static const struct feature *ccid_feature(const struct subflow *subflow, enum feature_side side)
{
	return &subflow->features.table[FEATURE_CCID][side];
}

bool negotiation_supports(const struct socket_options *options)
{
	struct preferences unused;

	return ccid_preferences(options->tx_ccids, &unused) &&
	       ccid_preferences(options->rx_ccids, &unused);
}

/* ---- The handshake ---- */

void negotiation_prepare(struct subflow *subflow)
{
	const struct preferences off = { .values = { 0 }, .count = 1 };
	const struct preferences on_or_off = { .values = { 1, 0 }, .count = 2 };
	struct preferences list;

	for (enum feature_side side = LOCAL; side <= REMOTE; side++) {
		list = wished_ccids(subflow, side);
		feature_prefer(&subflow->features, side, FEATURE_CCID, &list);
		feature_prefer(&subflow->features, side, FEATURE_SHORT_SEQNOS,
			       subflow->conn->options.short_seqnos ? &on_or_off : &off);
		feature_prefer(&subflow->features, side, FEATURE_SEND_RTT_ESTIMATE,
			       subflow->conn->options.rtt_estimate ? &on_or_off : &off);
		feature_prefer(&subflow->features, side, FEATURE_ANNOUNCE_QUIESCENCE,
			       subflow->conn->options.announce_quiescence ? &on_or_off : &off);
	}

	/* RFC 4340 9.2.1: every minimum that is at least as strict as the application's. */
	list = (struct preferences){ 0 };
	for (int64_t least = subflow->conn->options.min_coverage; least > 0 && least <= 15; least++)
		list.values[list.count++] = (uint8_t)least;
	list.values[list.count++] = 0;
	feature_prefer(&subflow->features, LOCAL, FEATURE_MIN_COVERAGE, &list);
}

static void ask_for_ccid_needs(struct subflow *subflow, enum feature_side side, uint64_t id,
			       bool certain)
{
	const struct ccid *ccid = ccid_find(id);

	if (side == LOCAL)
		ccid->sender->negotiate(&subflow->features, &subflow->conn->options, certain);
	else
		ccid->receiver->negotiate(&subflow->features, &subflow->conn->options, certain);
}

static void open_ccid(struct subflow *subflow, enum feature_side side)
{
	const struct feature *feature = ccid_feature(subflow, side);
	const struct preferences *list = &feature->preferences;
	bool acceptable = preferences_have(list, feature->value);
	bool settled = subflow->is_server && acceptable &&
		       (feature->peer_asked || list->values[0] == feature->value);

	/* RFC 4340 10: Mandatory if the CCID in force is not one of ours. */
	if (!settled)
		feature_change(&subflow->features, side, FEATURE_CCID, !acceptable);
	ask_for_ccid_needs(subflow, side, settled ? feature->value : list->values[0], settled);
}

void negotiation_open(struct subflow *subflow)
{
	const struct socket_options nothing = { 0 };

	open_ccid(subflow, LOCAL);
	open_ccid(subflow, REMOTE);
	if (subflow->conn->options.short_seqnos)
		feature_enable(&subflow->features, LOCAL, FEATURE_SHORT_SEQNOS, false);
	if (subflow->conn->options.announce_quiescence) {
		feature_suggest(&subflow->features, LOCAL, FEATURE_ANNOUNCE_QUIESCENCE);
		feature_suggest(&subflow->features, REMOTE, FEATURE_ANNOUNCE_QUIESCENCE);
	}
	if (subflow->conn->options.ecn == DCCP_ECN_OFF)
		feature_enable(&subflow->features, LOCAL, FEATURE_ECN_INCAPABLE, true); /* 12.1 */
	negotiation_update(subflow, &nothing);
}

/* ---- While open ---- */

void negotiation_update(struct subflow *subflow, const struct socket_options *old)
{
	const struct socket_options *options = &subflow->conn->options;

	if (options->send_coverage && options->send_coverage != old->send_coverage) {
		struct preferences list = { .values = { (uint8_t)options->send_coverage },
					    .count = 2 };

		feature_prefer(&subflow->features, REMOTE, FEATURE_MIN_COVERAGE, &list);
		feature_change(&subflow->features, REMOTE, FEATURE_MIN_COVERAGE, false);
		subflow->peer_refuses_partial = false;
	}
	if (options->data_checksum)
		feature_enable(&subflow->features, REMOTE, FEATURE_CHECK_DATA_CHECKSUM,
			       true); /* 9.3.1 */
	if (options->events & ~old->events & DCCP_EVENT_BIT(DCCP_EVENT_DELIVERY)) {
		feature_enable(&subflow->features, REMOTE, FEATURE_SEND_ACK_VECTOR, false);
		sent_log_start_reporting(&subflow->sent);
	}
}

/*
 * The CCID in force stays on the list, so that a peer that declines does not end it all. The peer
 * hears of every new list, lest a Change that it repeats get two different answers.
 */
void negotiation_change_ccids(struct subflow *subflow)
{
	for (enum feature_side side = LOCAL; side <= REMOTE; side++) {
		const struct feature *feature = ccid_feature(subflow, side);
		uint8_t in_force = (uint8_t)feature->value;
		struct preferences list = wished_ccids(subflow, side);

		if (list.indifferent && feature->preferences.indifferent)
			continue;
		if (list.indifferent)
			preferences_promote(&list, in_force);
		else if (!preferences_have(&list, in_force))
			list.values[list.count++] = in_force;
		feature_prefer(&subflow->features, side, FEATURE_CCID, &list);
		feature_change(&subflow->features, side, FEATURE_CCID, false);
	}
}

/* Returns the new state, or NULL with the old one untouched. */
static void *replace_state(void **state, size_t size)
{
	void *fresh = calloc(1, size);

	if (fresh) {
		free(*state);
		*state = fresh;
	}
	return fresh;
}

bool negotiation_follow_ccids(struct subflow *subflow)
{
	uint64_t tx_id = ccid_feature(subflow, LOCAL)->value;
	uint64_t rx_id = ccid_feature(subflow, REMOTE)->value;

	if (!subflow->tx_ccid || subflow->tx_ccid->id != tx_id) {
		const struct ccid *ccid = ccid_find(tx_id);

		if (!replace_state(&subflow->tx, ccid->sender->state_size))
			return false;
		subflow->tx_ccid = ccid;
		subflow->sent.awaits_dupacks = ccid->sender->awaits_dupacks;
		sent_log_empty_pipe(&subflow->sent);
		ccid->sender->start(subflow->tx, &subflow->env, subflow_now(subflow));
		ask_for_ccid_needs(subflow, LOCAL, tx_id, true);
	}
	if (!subflow->rx_ccid || subflow->rx_ccid->id != rx_id) {
		const struct ccid *ccid = ccid_find(rx_id);

		if (!replace_state(&subflow->rx, ccid->receiver->state_size))
			return false;
		subflow->rx_ccid = ccid;
		ccid->receiver->start(subflow->rx, &subflow->env, subflow_now(subflow));
		ask_for_ccid_needs(subflow, REMOTE, rx_id, true);
	}
	return true;
}

bool negotiation_allows_data(const struct subflow *subflow)
{
	const struct feature *feature = ccid_feature(subflow, LOCAL);

	return feature->state == FEATURE_STABLE || !feature->mandatory;
}

/* RFC 4340 7.5.5: in a wide window, forged Data with short numbers would soon get in. */
static void limit_short_seqnos(struct features *features, enum feature_side side, uint64_t width)
{
	const struct preferences off = { .values = { 0 }, .count = 1 };

	if (width > MAX_WINDOW_FOR_SHORT_SEQNOS &&
	    preferences_have(&features->table[FEATURE_SHORT_SEQNOS][side].preferences, 1)) {
		feature_prefer(features, side, FEATURE_SHORT_SEQNOS, &off);
		feature_change(features, side, FEATURE_SHORT_SEQNOS, false);
	}
}

void negotiation_widen_window(struct subflow *subflow, uint64_t packets)
{
	uint64_t needed = WINDOW_MARGIN * packets;

	if (needed > feature_announced(&subflow->features, FEATURE_SEQUENCE_WINDOW))
		feature_announce(&subflow->features, FEATURE_SEQUENCE_WINDOW,
				 min_u64(2 * needed, MAX_SEQUENCE_WINDOW));
	limit_short_seqnos(&subflow->features, LOCAL, negotiation_widths(subflow).local);
	limit_short_seqnos(&subflow->features, REMOTE, negotiation_widths(subflow).remote);
}

/* Ours only grows, and is only ours to check, so it need not wait for the Confirm. */
struct window_widths negotiation_widths(const struct subflow *subflow)
{
	return (struct window_widths){
		.local = feature_announced(&subflow->features, FEATURE_SEQUENCE_WINDOW),
		.remote = feature_value(&subflow->features, REMOTE, FEATURE_SEQUENCE_WINDOW),
	};
}
