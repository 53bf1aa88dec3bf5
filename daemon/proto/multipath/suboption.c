#include "proto/multipath/suboption.h"

#include "common/bytes.h"
#include "common/macros.h"

/* Lengths count the bytes that follow MP_OPT. */
enum {
	JOIN_LENGTH = 9,
	SEQ_LENGTH = 6,
	RTT_LENGTH = 9,
	KEY_HEAD_LENGTH = 5,	 /* a reserved byte and the Connection Identifier */
	ADDRESS_HEAD_LENGTH = 5, /* the Address ID and the Nonce */
	PORT_LENGTH = 2,
};

/* Table 5 */
enum {
	KEY_TYPE_PLAIN = 0,
	KEY_TYPE_EXPERIMENTAL = 255,
	EXPERIMENTAL_KEY_SIZE = 64,
};

#define RTT_TYPE_SMOOTH 3

/* Figure 3: the low four bits are unassigned. */
static bool is_version_0(uint8_t value)
{
	return value >> 4 == 0;
}

/* ---- Reading ---- */

bool suboption_is_valid(const struct option *option)
{
	size_t length = option->length - 1U;

	switch (option->data[0]) {
	case MP_CONFIRM:
		return true;
	case MP_JOIN:
		return length == JOIN_LENGTH;
	case MP_FAST_CLOSE:
	case MP_CLOSE:
		return length == MP_KEY_SIZE;
	case MP_KEY:
		return length > KEY_HEAD_LENGTH;
	case MP_SEQ:
		return length == SEQ_LENGTH;
	case MP_HMAC:
		return length == MP_HMAC_SIZE;
	case MP_RTT:
		return length == RTT_LENGTH;
	case MP_ADDADDR:
		length -= ADDRESS_HEAD_LENGTH;
		return length == 4 || length == 4 + PORT_LENGTH || length == 16 ||
		       length == 16 + PORT_LENGTH;
	case MP_REMOVEADDR:
		return length == ADDRESS_HEAD_LENGTH;
	case MP_PRIO:
		return length == 1;
	default:
		return false;
	}
}

static void read_capable(struct suboptions *found, const struct option *option)
{
	if (option->type == OPTION_CONFIRM_L)
		found->agrees = option->length > 1 && is_version_0(option->data[1]);
	for (size_t i = 1; option->type == OPTION_CHANGE_R && i < option->length; i++)
		found->asks |= is_version_0(option->data[i]);
}

/* A key has no length of its own, so one of an unknown type hides those behind it. */
static enum key_offer read_key(struct mp_identity *identity, const uint8_t *body, size_t length,
			       bool may_have_several)
{
	enum key_offer offer = KEY_OF_OTHER_TYPE;

	identity->id = (uint32_t)get_be(body + 1, 4);
	for (size_t at = KEY_HEAD_LENGTH; at < length;) {
		uint8_t type = body[at++];
		size_t size = type == KEY_TYPE_PLAIN ? MP_KEY_SIZE : EXPERIMENTAL_KEY_SIZE;

		if (type != KEY_TYPE_PLAIN && type != KEY_TYPE_EXPERIMENTAL)
			break;
		if (size > length - at || (size < length - at && !may_have_several))
			return KEY_MALFORMED;
		if (type == KEY_TYPE_PLAIN) {
			memcpy(identity->key, body + at, size);
			offer = KEY_PLAIN;
		}
		at += size;
	}
	return offer;
}

static void read_signal(struct mp_signal *signal, const struct option *option)
{
	const uint8_t *body = option->data + 1, *address;
	size_t length;

	*signal = (struct mp_signal){ .type = option->data[0], .option = *option };
	if (signal->type == MP_PRIO) {
		signal->priority = body[0] & 0x0f;
		return;
	}
	signal->address_id = body[0];
	signal->nonce = (uint32_t)get_be(body + 1, 4);
	if (signal->type == MP_REMOVEADDR)
		return;
	address = body + ADDRESS_HEAD_LENGTH;
	length = option->length - 1U - ADDRESS_HEAD_LENGTH;
	if (length < sizeof(signal->address.bytes))
		signal->address = ip_from_v4(address);
	else
		memcpy(signal->address.bytes, address, sizeof(signal->address.bytes));
	if (length % 4 == PORT_LENGTH)
		signal->port = (uint16_t)get_be(address + length - PORT_LENGTH, PORT_LENGTH);
}

static bool is_suboption(const struct option *option)
{
	return option->type == OPTION_MULTIPATH && option->usable && suboption_is_valid(option);
}

/* 3.2.1: whole options, each MP_SEQ followed by those that came with it. */
static void read_confirm(struct suboptions *found, const uint8_t *list, size_t length)
{
	struct option_reader reader = { list, length, PACKET_ACK };
	struct mp_confirmation confirmation;
	struct option option;
	bool has_seq = false;

	while (option_next(&reader, &option) && found->confirmation_count < MP_MAX_SIGNALS) {
		if (!is_suboption(&option))
			continue;
		confirmation.type = option.data[0];
		if (confirmation.type == MP_SEQ) {
			confirmation.seq = get_be(option.data + 1, SEQ_LENGTH);
			has_seq = true;
		} else if (has_seq && confirmation.type != MP_HMAC) {
			found->confirmations[found->confirmation_count++] = confirmation;
		}
	}
}

/* Returns where an MP_HMAC that directly follows belongs (3.2.6), or NULL. */
static const uint8_t **read_one(struct suboptions *found, const struct option *option,
				enum packet_type carrier)
{
	const uint8_t *body = option->data + 1;
	size_t length = option->length - 1U;

	switch (option->data[0]) {
	case MP_CONFIRM:
		read_confirm(found, body, length);
		break;
	case MP_JOIN:
		found->has_join = true;
		found->join = (struct mp_join){ body[0], (uint32_t)get_be(body + 1, 4),
						(uint32_t)get_be(body + 5, 4) };
		return &found->join_hmac;
	case MP_FAST_CLOSE:
		found->fast_close_key = body;
		break;
	case MP_CLOSE:
		found->close_key = body;
		break;
	case MP_KEY:
		found->key_offer =
			read_key(&found->identity, body, length, carrier == PACKET_REQUEST);
		break;
	case MP_SEQ:
		found->has_seq = true;
		found->seq = get_be(body, SEQ_LENGTH);
		break;
	case MP_RTT:
		found->has_rtt = body[0] <= RTT_TYPE_SMOOTH;
		found->rtt_ms = (uint32_t)get_be(body + 1, 4);
		break;
	default:
		if (found->signal_count == MP_MAX_SIGNALS)
			break;
		read_signal(&found->signals[found->signal_count++], option);
		return option->data[0] == MP_PRIO ? NULL
						  : &found->signals[found->signal_count - 1].hmac;
	}
	return NULL;
}

static void read_other(struct suboptions *found, const struct option *option)
{
	if (!option->usable)
		return;
	if (option->type == OPTION_MULTIPATH && option->data[0] == MP_KEY)
		found->key_offer = KEY_MALFORMED;
	else if (option->type == OPTION_MULTIPATH && option->data[0] == MP_JOIN)
		found->has_bad_join = true;
	else if ((option->type == OPTION_CHANGE_R || option->type == OPTION_CONFIRM_L) &&
		 option->data[0] == FEATURE_MULTIPATH_CAPABLE)
		read_capable(found, option);
}

void suboptions_read(struct suboptions *found, const struct packet *packet)
{
	struct option_reader reader = option_reader_for(packet);
	const uint8_t **hmac_place = NULL;
	struct option option;

	/* The arrays at its end are too large to clear for every packet. */
	memset(found, 0, offsetof(struct suboptions, signals));
	while (option_next(&reader, &option)) {
		const uint8_t **place = hmac_place;

		hmac_place = NULL;
		if (!is_suboption(&option))
			read_other(found, &option);
		else if (option.data[0] != MP_HMAC)
			hmac_place = read_one(found, &option, packet->type);
		else if (place)
			*place = option.data + 1;
		else if (!found->lone_hmac)
			found->lone_hmac = option.data + 1;
	}
}

/* ---- Writing ---- */

struct body {
	size_t length;
	uint8_t bytes[48];
};

static void add_number(struct body *body, size_t width, uint64_t value)
{
	put_be(body->bytes + body->length, width, value);
	body->length += width;
}

static void add_bytes(struct body *body, const uint8_t *bytes, size_t length)
{
	memcpy(body->bytes + body->length, bytes, length);
	body->length += length;
}

static struct body begin(enum suboption_type type)
{
	return (struct body){ .length = 1, .bytes = { (uint8_t)type } };
}

static void put(struct option_writer *writer, const struct body *body)
{
	option_put(writer, OPTION_MULTIPATH, body->bytes, body->length);
}

/* A Confirm has the chosen version, and then the list that a Change has too. */
void suboption_put_capable(struct option_writer *writer, enum option_type change_or_confirm)
{
	static const uint8_t data[] = { FEATURE_MULTIPATH_CAPABLE, 0, 0 };

	option_put(writer, (uint8_t)change_or_confirm, data,
		   change_or_confirm == OPTION_CONFIRM_L ? 3 : 2);
}

void suboption_put_key(struct option_writer *writer, const struct mp_identity *identity)
{
	struct body body = begin(MP_KEY);

	add_number(&body, 1, 0);
	add_number(&body, 4, identity->id);
	add_number(&body, 1, KEY_TYPE_PLAIN);
	add_bytes(&body, identity->key, MP_KEY_SIZE);
	put(writer, &body);
}

void suboption_put_join(struct option_writer *writer, const struct mp_join *join)
{
	struct body body = begin(MP_JOIN);

	add_number(&body, 1, join->address_id);
	add_number(&body, 4, join->connection_id);
	add_number(&body, 4, join->nonce);
	put(writer, &body);
}

void suboption_put_seq(struct option_writer *writer, seqno seq)
{
	option_put_number(writer, OPTION_MULTIPATH, (uint64_t)MP_SEQ << 48 | seq, 1 + SEQ_LENGTH);
}

void suboption_put_hmac(struct option_writer *writer, const uint8_t hmac[MP_HMAC_SIZE])
{
	struct body body = begin(MP_HMAC);

	add_bytes(&body, hmac, MP_HMAC_SIZE);
	put(writer, &body);
}

void suboption_put_rtt(struct option_writer *writer, nanos smoothed, nanos age)
{
	struct body body = begin(MP_RTT);

	add_number(&body, 1, RTT_TYPE_SMOOTH);
	add_number(&body, 4, min_u64(smoothed / MILLISECOND, UINT32_MAX));
	add_number(&body, 4, min_u64(age / MILLISECOND, UINT32_MAX));
	put(writer, &body);
}

void suboption_put_signal(struct option_writer *writer, const struct mp_signal *signal)
{
	size_t skipped = ip_is_v4(&signal->address) ? IPV4_OFFSET : 0;
	struct body body = begin(signal->type);

	add_number(&body, 1, signal->type == MP_PRIO ? signal->priority : signal->address_id);
	if (signal->type != MP_PRIO)
		add_number(&body, 4, signal->nonce);
	if (signal->type == MP_ADDADDR)
		add_bytes(&body, signal->address.bytes + skipped,
			  sizeof(signal->address.bytes) - skipped);
	if (signal->port)
		add_number(&body, PORT_LENGTH, signal->port);
	put(writer, &body);
}

void suboption_put_confirm(struct option_writer *writer, seqno seq, const struct mp_signal *signal)
{
	struct body body = begin(MP_CONFIRM);

	add_number(&body, 1, OPTION_MULTIPATH);
	add_number(&body, 1, 3 + SEQ_LENGTH);
	add_number(&body, 1, MP_SEQ);
	add_number(&body, SEQ_LENGTH, seq);
	add_number(&body, 1, OPTION_MULTIPATH);
	add_number(&body, 1, 2U + signal->option.length);
	add_bytes(&body, signal->option.data, signal->option.length);
	put(writer, &body);
}

void suboption_put_close(struct option_writer *writer, enum suboption_type type,
			 const uint8_t key[MP_KEY_SIZE])
{
	struct body body = begin(type);

	add_bytes(&body, key, MP_KEY_SIZE);
	put(writer, &body);
}
