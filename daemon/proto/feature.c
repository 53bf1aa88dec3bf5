/*
 * Each feature exists twice, at our end and at the peer's, and each copy is STABLE, CHANGING or
 * UNSTABLE (RFC 4340 6.6.2). Changes are written from that state on every packet that can carry
 * them. Confirms are encoded when their Change arrives, so that they show the preference list
 * that produced their value even if ours changes before they leave.
 *
 * The RFC's reordering rules leave two races once a feature is negotiated a second time: a
 * late Confirm for the older Change can carry a fresh acknowledgement number, and a crossing
 * Change can end our negotiation while the peer has seen only the older list. In both cases we
 * stay CHANGING until the Confirm that fits.
 */
#include "proto/feature.h"

#include "common/bytes.h"

#define SERVER_PRIORITY 0

/* Sets of the values that our lists can hold: 0 to 15, and the experimental CCIDs from 248 on. */
#define VALUE_INDEX(value) ((uint8_t)((value) + 8))
#define VALUE_BIT(value) (VALUE_INDEX(value) < 32 ? UINT32_C(1) << VALUE_INDEX(value) % 32 : 0)
#define TFRC_CCIDS (VALUE_BIT(3) | VALUE_BIT(4))

static const struct feature_rule {
	const char *name;
	uint8_t number;
	uint8_t width;	/* bytes in a non-negotiable value, or SERVER_PRIORITY */
	bool required;	/* every DCCP must know it */
	uint32_t ccids; /* the set of CCIDs that define it; empty if it is general */
	uint64_t initial;
	uint64_t min;
	uint64_t max;
} rules[FEATURE_COUNT] = {
	/* RFC 4340 table 4. An Ack Ratio of 0 is valid (erratum 1049). */
	[FEATURE_CCID] = { "ccid", 1, .required = true, .initial = 2, .min = 2, .max = 4 },
	[FEATURE_SHORT_SEQNOS] = { "short_seqnos", 2, .required = true, .max = 1 },
	[FEATURE_SEQUENCE_WINDOW] = { "sequence_window", 3, .width = 6, .required = true,
				      .initial = 100, .min = 32, .max = (UINT64_C(1) << 46) - 1 },
	[FEATURE_ECN_INCAPABLE] = { "ecn_incapable", 4, .max = 1 },
	[FEATURE_ACK_RATIO] = { "ack_ratio", 5, .width = 2, .initial = 2, .max = UINT16_MAX },
	[FEATURE_SEND_ACK_VECTOR] = { "send_ack_vector", 6, .max = 1 },
	[FEATURE_SEND_NDP_COUNT] = { "send_ndp_count", 7, .max = 1 },
	[FEATURE_MIN_COVERAGE] = { "min_coverage", 8, .max = 15 },
	[FEATURE_CHECK_DATA_CHECKSUM] = { "check_data_checksum", 9, .max = 1 },
	/* Experimental numbers (19.4); see ccid/quiescence.h. */
	[FEATURE_ANNOUNCE_QUIESCENCE] = { "announce_quiescence", 123, .max = 1 },
	[FEATURE_QUIESCENT] = { "quiescent", 124, .width = 1, .initial = 1, .max = 1 },
	/* RFC 6323 3.2.2 and RFC 4342 8.4 */
	[FEATURE_SEND_RTT_ESTIMATE] = { "send_rtt_estimate", 128, .ccids = TFRC_CCIDS, .max = 1 },
	[FEATURE_SEND_LOSS_EVENT_RATE] = { "send_loss_event_rate", 192, .ccids = TFRC_CCIDS,
					   .max = 1 },
};

/* A list as it arrived, which may be longer than ours and hold any values. */
struct list {
	const uint8_t *values;
	size_t count;
};

#define NO_SHARED_VALUE (-1)

const char *feature_name(enum feature_id id)
{
	return rules[id].name;
}

static void set_preferences(struct feature *feature, const struct preferences *preferences)
{
	feature->preferences = *preferences;
	for (size_t i = 0; i < preferences->count; i++)
		feature->ever_offered |= VALUE_BIT(preferences->values[i]);
}

void features_init(struct features *features, bool is_server)
{
	*features = (struct features){ .is_server = is_server };
	for (size_t id = 0; id < FEATURE_COUNT; id++) {
		const struct feature_rule *rule = &rules[id];
		struct preferences any = { .indifferent = true };
		struct feature *feature = &features->table[id][LOCAL];

		feature->value = rule->initial;
		if (rule->width == SERVER_PRIORITY) {
			for (uint64_t value = rule->min; value <= rule->max; value++)
				any.values[any.count++] = (uint8_t)value;
			set_preferences(feature, &any);
		} else {
			feature->announced = rule->initial;
		}
		features->table[id][REMOTE] = *feature;
	}
}

static void set_state(struct features *features, struct feature *feature, enum feature_state state)
{
	features->changing += (state == FEATURE_CHANGING) - (feature->state == FEATURE_CHANGING);
	features->unstable += (state == FEATURE_UNSTABLE) - (feature->state == FEATURE_UNSTABLE);
	feature->state = (uint8_t)state;
}

/* ---- Our wishes ---- */

bool preferences_have(const struct preferences *preferences, uint64_t value)
{
	return value <= UINT8_MAX && memchr(preferences->values, (int)value, preferences->count);
}

bool preferences_promote(struct preferences *preferences, uint8_t value)
{
	uint8_t *values = preferences->values;
	const uint8_t *found = memchr(values, value, preferences->count);

	if (!found)
		return false;
	memmove(values + 1, values, (size_t)(found - values));
	values[0] = value;
	return true;
}

void feature_prefer(struct features *features, enum feature_side side, enum feature_id id,
		    const struct preferences *preferences)
{
	struct feature *feature = &features->table[id][side];
	bool same =
		feature->preferences.count == preferences->count &&
		memcmp(feature->preferences.values, preferences->values, preferences->count) == 0;

	set_preferences(feature, preferences);
	if (!same && feature->state == FEATURE_CHANGING)
		set_state(features, feature, FEATURE_UNSTABLE);
}

void feature_change(struct features *features, enum feature_side side, enum feature_id id,
		    bool mandatory)
{
	struct feature *feature = &features->table[id][side];

	if (feature->state == FEATURE_STABLE || feature->mandatory != mandatory)
		set_state(features, feature, FEATURE_UNSTABLE);
	feature->mandatory = mandatory;
	/* The peer may ask for the features of any of these CCIDs before we hear its Confirm. */
	if (id == FEATURE_CCID)
		features->ccids_seen[side] |= feature->ever_offered;
}

void feature_enable(struct features *features, enum feature_side side, enum feature_id id,
		    bool required)
{
	const struct feature *feature = &features->table[id][side];
	struct preferences on = { .values = { 1, 0 }, .count = required ? 1 : 2 };

	if (feature->preferences.count == 1 && feature->preferences.values[0] == 1)
		return; /* required already */
	feature_prefer(features, side, id, &on);
	if (feature->value != 1)
		feature_change(features, side, id, required);
}

void feature_suggest(struct features *features, enum feature_side side, enum feature_id id)
{
	const struct feature *feature = &features->table[id][side];

	if (feature->changes_sent == 0 && !feature->peer_asked)
		feature_enable(features, side, id, false);
}

void feature_announce(struct features *features, enum feature_id id, uint64_t value)
{
	struct feature *feature = &features->table[id][LOCAL];

	if (value == feature->announced)
		return;
	feature->announced = value;
	set_state(features, feature, FEATURE_UNSTABLE);
}

uint64_t feature_announced(const struct features *features, enum feature_id id)
{
	return features->table[id][LOCAL].announced;
}

/* ---- Receiving ---- */

/*
 * 10.3: a CCID's feature exists once that CCID has run, or been proposed, on its half-connection.
 * It keeps its value through later changes of CCID, which the two ends need not all see alike.
 */
static bool is_known(const struct features *features, enum feature_side side, enum feature_id id)
{
	bool at_sender = rules[id].number < OPTION_FROM_CCID_RECEIVER;
	enum feature_side sender = at_sender == (side == LOCAL) ? LOCAL : REMOTE;

	return !rules[id].ccids || rules[id].ccids & features->ccids_seen[sender];
}

static void set_value(struct features *features, enum feature_side side, enum feature_id id,
		      uint64_t value)
{
	features->table[id][side].value = value;
	if (id == FEATURE_CCID)
		features->ccids_seen[side] |= VALUE_BIT(value);
}

static enum feature_id find(const struct features *features, enum feature_side side, uint8_t number)
{
	enum feature_id id = 0;

	while (id < FEATURE_COUNT && !(rules[id].number == number && is_known(features, side, id)))
		id++;
	return id;
}

/* 6.3.1: the first of the server's values that the client has too. */
static int reconcile(const struct features *features, const struct feature *feature,
		     struct list theirs)
{
	struct list ours = { feature->preferences.values, feature->preferences.count };
	struct list server = features->is_server ? ours : theirs;
	struct list client = features->is_server ? theirs : ours;

	for (size_t i = 0; i < server.count; i++)
		if (memchr(client.values, server.values[i], client.count))
			return server.values[i];
	return NO_SHARED_VALUE;
}

/* Moves the first of their values that we accept to the front of our list. True if it moved. */
static bool defer_to(struct preferences *ours, struct list theirs)
{
	uint8_t first = ours->values[0];

	for (size_t i = 0; i < theirs.count && !preferences_promote(ours, theirs.values[i]); i++)
		;
	return ours->values[0] != first;
}

/* Replaces any older Confirm for the feature. If there is no room, the peer will ask again. */
static void owe_confirm(struct features *features, enum feature_side side, uint8_t number,
			const uint8_t *values, size_t count)
{
	uint8_t type = side == LOCAL ? OPTION_CONFIRM_L : OPTION_CONFIRM_R;
	uint8_t *end = features->confirms + features->confirms_length;

	for (uint8_t *old = features->confirms; old < end; old += old[1]) {
		if (old[0] == type && old[2] == number) {
			end -= old[1];
			memmove(old, old + old[1], (size_t)(end - old));
			break;
		}
	}
	if (3 + count <= sizeof(features->confirms) - (size_t)(end - features->confirms)) {
		*end++ = type;
		*end++ = (uint8_t)(3 + count);
		*end++ = number;
		for (size_t i = 0; i < count; i++)
			*end++ = values[i];
	}
	features->confirms_length = (uint8_t)(end - features->confirms);
	features->confirms_unsent = true;
}

/* 6.6.7, 6.6.8: an empty Confirm, or a Reset if the Change was Mandatory. */
static enum option_verdict refuse(struct features *features, enum feature_side side,
				  const struct option *change)
{
	owe_confirm(features, side, change->data[0], NULL, 0);
	return OPTION_IGNORED;
}

static enum option_verdict receive_announcement(struct features *features, enum feature_side side,
						enum feature_id id, const struct option *change)
{
	const struct feature_rule *rule = &rules[id];
	uint64_t value;

	if (side == LOCAL || change->length != 1 + rule->width)
		return refuse(features, side, change);
	value = get_be(change->data + 1, rule->width);
	if (value < rule->min || value > rule->max)
		return refuse(features, side, change);
	features->table[id][side].value = value;
	owe_confirm(features, side, rule->number, change->data + 1, rule->width);
	return OPTION_PROCESSED;
}

static enum option_verdict receive_preferences(struct features *features, enum feature_side side,
					       enum feature_id id, const struct option *change)
{
	struct feature *feature = &features->table[id][side];
	struct preferences *ours = &feature->preferences;
	struct list theirs = { change->data + 1, change->length - 1U };
	uint8_t confirm[1 + MAX_PREFERENCES];
	bool negotiated_before = feature->peer_asked || feature->changes_sent > 0;
	int shared;

	if (theirs.count == 0)
		return refuse(features, side, change);
	/* This Change may repeat one that our old list answered, so the peer must hear the new. */
	if (features->is_server && ours->indifferent && feature->state == FEATURE_STABLE &&
	    defer_to(ours, theirs) && negotiated_before)
		feature_change(features, side, id, false);
	shared = reconcile(features, feature, theirs);
	if (shared != NO_SHARED_VALUE)
		set_value(features, side, id, (uint64_t)shared);

	confirm[0] = (uint8_t)feature->value;
	memcpy(confirm + 1, ours->values, ours->count);
	owe_confirm(features, side, rules[id].number, confirm, 1U + ours->count);

	/* 6.6.6. A Mandatory Change of ours that this one does not satisfy must still be heard. */
	if (feature->changes_sent < 2 && !feature->peer_asked &&
	    (feature->state == FEATURE_CHANGING || !negotiated_before) &&
	    (shared != NO_SHARED_VALUE || !feature->mandatory))
		set_state(features, feature, FEATURE_STABLE);
	feature->peer_asked = true;
	return shared == NO_SHARED_VALUE ? OPTION_IGNORED : OPTION_PROCESSED;
}

/* 6.6.8: whether a server-priority Confirm has the value that the two lists give. */
static bool is_reconciled(const struct features *features, const struct feature *feature,
			  uint8_t value, struct list theirs)
{
	int shared = reconcile(features, feature, theirs);

	if (shared != NO_SHARED_VALUE)
		return value == shared;
	if (theirs.count == 0 && preferences_have(&feature->preferences, value))
		return true;
	if (feature->mandatory)
		return false;
	/* The peer keeps its previous value, which a Confirm that we lost may have set. */
	return value == feature->value ||
	       (feature->changes_sent > 1 && feature->ever_offered & VALUE_BIT(value));
}

static enum option_verdict receive_confirm(struct features *features, enum feature_side side,
					   enum feature_id id, const struct option *confirm)
{
	struct feature *feature = &features->table[id][side];
	const struct feature_rule *rule = &rules[id];
	const uint8_t *values = confirm->data + 1;
	size_t count = confirm->length - 1U;
	uint64_t value;
	bool fits;

	if (count == 0) {
		if (rule->required || feature->mandatory)
			return OPTION_INVALID; /* 6.6.7 */
		set_state(features, feature, FEATURE_STABLE);
		return OPTION_PROCESSED;
	}
	if (rule->width == SERVER_PRIORITY) {
		value = values[0];
		fits = is_reconciled(features, feature, values[0],
				     (struct list){ values + 1, count - 1 });
	} else if (count == rule->width) {
		value = get_be(values, count);
		fits = value == feature->announced;
	} else {
		return OPTION_INVALID;
	}
	if (!fits)
		return feature->changes_sent > 1 ? OPTION_PROCESSED : OPTION_INVALID;
	set_value(features, side, id, value);
	set_state(features, feature, FEATURE_STABLE);
	return OPTION_PROCESSED;
}

enum option_verdict features_receive(struct features *features, const struct packet *packet,
				     const struct option *option)
{
	bool is_change = option->type == OPTION_CHANGE_L || option->type == OPTION_CHANGE_R;
	bool at_peer = option->type == OPTION_CHANGE_L || option->type == OPTION_CONFIRM_L;
	enum feature_side side = at_peer ? REMOTE : LOCAL;
	enum feature_id id = find(features, side, option->data[0]);
	struct feature *feature;

	/* 6.6.9: neither a stray Confirm nor reordering is a Mandatory Error. */
	if (id == FEATURE_COUNT)
		return is_change ? refuse(features, side, option) : OPTION_PROCESSED;
	feature = &features->table[id][side];
	if (features->have_fgsr && !seq_after(packet->seq, features->fgsr))
		return OPTION_PROCESSED;

	if (!is_change) {
		if (feature->state != FEATURE_CHANGING || !packet_has_ack(packet->type) ||
		    seq_before(packet->ack, feature->fgss))
			return OPTION_PROCESSED;
		return receive_confirm(features, side, id, option);
	}
	if (rules[id].width != SERVER_PRIORITY)
		return receive_announcement(features, side, id, option);
	if (feature->state == FEATURE_UNSTABLE && feature->changes_sent > 0)
		return OPTION_PROCESSED;
	return receive_preferences(features, side, id, option);
}

void features_packet_done(struct features *features, const struct packet *packet)
{
	features->fgsr = features->have_fgsr ? seq_max(features->fgsr, packet->seq) : packet->seq;
	features->have_fgsr = true;
}

void features_follow(struct features *features, seqno gsr, seqno gss)
{
	/* No valid packet lies this far back, as it exceeds the widest Sequence Window. */
	const uint64_t reach = UINT64_C(1) << 46;

	if (seq_distance(features->fgsr, gsr) > reach)
		features->have_fgsr = false;
	for (size_t i = 0; features->changing > 0 && i < (size_t)FEATURE_COUNT * 2; i++) {
		struct feature *feature = &features->table[i / 2][i % 2];

		if (seq_distance(feature->fgss, gss) > reach)
			feature->fgss = seq_sub(gss, reach);
	}
}

/* ---- Sending ---- */

static bool write_change(struct option_writer *writer, const struct feature *feature,
			 enum feature_side side, const struct feature_rule *rule)
{
	uint8_t data[1 + MAX_PREFERENCES] = { rule->number };
	size_t count = rule->width;

	if (rule->width == SERVER_PRIORITY) {
		count = feature->preferences.count;
		memcpy(data + 1, feature->preferences.values, count);
	} else {
		put_be(data + 1, count, feature->announced);
	}
	if (feature->mandatory && !option_put(writer, OPTION_MANDATORY, NULL, 0))
		return false;
	return option_put(writer, side == LOCAL ? OPTION_CHANGE_L : OPTION_CHANGE_R, data,
			  1 + count);
}

bool features_write(const struct features *features, struct option_writer *writer)
{
	size_t start = writer->length;
	bool fits = option_put_encoded(writer, features->confirms, features->confirms_length);

	if (features->changing + features->unstable == 0)
		return fits;
	/* In table order, so that a CCID is settled before the features that it defines. */
	for (size_t id = 0; id < FEATURE_COUNT; id++) {
		for (enum feature_side side = LOCAL; side <= REMOTE; side++) {
			const struct feature *feature = &features->table[id][side];

			if (fits && feature->state != FEATURE_STABLE)
				fits = write_change(writer, feature, side, &rules[id]);
		}
	}
	if (!fits)
		writer->length = start;
	return fits;
}

void features_sent(struct features *features, seqno seq, bool repeat_confirms)
{
	for (size_t i = 0; features->unstable > 0 && i < (size_t)FEATURE_COUNT * 2; i++) {
		struct feature *feature = &features->table[i / 2][i % 2];

		if (feature->state == FEATURE_UNSTABLE) {
			feature->fgss = seq;
			feature->changes_sent += feature->changes_sent < 2;
			set_state(features, feature, FEATURE_CHANGING);
		}
	}
	features->confirms_unsent = false;
	if (!repeat_confirms)
		features_stop_repeating(features);
}

void features_stop_repeating(struct features *features)
{
	if (!features->confirms_unsent)
		features->confirms_length = 0;
}
