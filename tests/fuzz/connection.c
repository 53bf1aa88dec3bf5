/*
 * Whole connections. A real client and a real server get each other through the handshake and into
 * any CCID's steady state, where blind guessing would never arrive. The input plays the network,
 * an attacker, the clock and both applications. ends.c has the checks.
 */
#include "forgery.h"

#include "proto/conn.h"
#include "tests/sim/lies.h"

#define MAX_STEPS 100
#define MAX_ROUNDS 150 /* of all steps together */
#define MAX_DEADLINES 12

static unsigned rounds;

/* ---- The network and the clock ---- */

/* It stops at the first deadlines on the way, and then jumps as a suspended machine does. */
static void advance(nanos span)
{
	nanos end = virtual_now + span;

	for (int i = 1; virtual_now < end; i++) {
		virtual_now =
			i < MAX_DEADLINES ? clamp_u64(ends_deadline(), virtual_now, end) : end;
		ends_run();
	}
}

static void pass_time(struct end *end, struct input *input)
{
	(void)end;
	advance(take_scaled(input, 32) * MICROSECOND);
}

/* Each two bits of `fates`, in rotation, deliver, mark or lose a packet. */
static void deliver_all(struct end *end, uint32_t *fates, size_t narrowest, struct deceit deceit)
{
	enum {
		MARKED = 2,
		LOST = 3
	};

	deceit.newest = end->conn ? end->conn->first.window.gss : 0;
	for (size_t left = end->inbound_count; left > 0; left--) {
		struct flight flight = end_take_inbound(end, 0);
		uint32_t fate = *fates & 3;

		*fates = *fates >> 2 | fate << 30;
		if (fate == MARKED && flight.ecn != ECN_NOT_ECT)
			flight.ecn = ECN_CE;
		deceit.tuple = &flight.tuple;
		tell_lie(&deceit, flight.bytes, flight.length);
		if (fate != LOST && flight.length <= narrowest)
			end_receive(end, &flight);
		free(flight.bytes);
	}
}

static void send_some(struct end *end, size_t count, struct dccp_message message)
{
	for (; count > 0 && end->opened && conn_has_room(end->conn); count--, message.tag++)
		(void)conn_send(end->conn, &message);
}

/*
 * Round trips over a path that has a delay, losses and perhaps a black hole, while `end` sends.
 * Its peer may lie in all of them.
 */
static void converse(struct end *end, struct input *input)
{
	size_t count = 1 + take_below(input, 32), burst = take_below(input, 16);
	struct dccp_message message = { .data = (void *)any_payload };
	nanos delay = (1 + take_scaled(input, 20)) * 10 * MICROSECOND;
	size_t narrowest = LARGEST_MTU - take_scaled(input, 12) % LARGEST_MTU;
	struct deceit honesty = { .lie = LIE_NONE }, deceit = { .lie = LIE_NONE };
	uint32_t fates;

	message.length = take_scaled(input, 11);
	fates = (uint32_t)take(input, 4);
	if (take_bool(input)) {
		deceit.lie = take_below(input, LIE_COUNT);
		deceit.hold = delay * take(input, 1) / 64;
	}
	for (; count > 0 && rounds < MAX_ROUNDS; count--, rounds++) {
		send_some(end, burst, message);
		advance(delay);
		deliver_all(end->peer, &fates, narrowest, honesty);
		advance(delay);
		deliver_all(end, &fates, narrowest, deceit);
	}
}

/* Out of order, and up to three times or not at all. */
static void deliver_one(struct end *end, struct input *input)
{
	struct flight flight;

	if (end->inbound_count == 0)
		return;
	flight = end_take_inbound(end, take_below(input, end->inbound_count));
	for (size_t left = (1 + take(input, 1)) % 4; left > 0; left--)
		end_receive(end, &flight);
	free(flight.bytes);
}

static void change_uplinks(struct end *end, struct input *input)
{
	end->uplinks ^= (uint8_t)take(input, 1);
	end->uplinks_are_unknown = take_below(input, 8) == 7;
	stack_review_uplinks(end->stack);
}

/* ---- The applications ---- */

static void send_datagrams(struct end *end, struct input *input)
{
	struct dccp_message message = { .data = (void *)any_payload };
	nanos lifetime = take_scaled(input, 32);
	uint64_t choice = take(input, 1);

	if (!end->conn)
		return;
	message.length = choice & 0x80 ? take_scaled(input, 16)
				       : conn_max_packet_size(end->conn) - take(input, 1);
	message.deadline = lifetime ? virtual_now + lifetime : 0;
	message.flags = choice & DCCP_MSG_JOINED;
	message.priority = choice >> 1 & 7;
	send_some(end, 1 + take_below(input, 64), message);
}

static void set_options(struct end *end, struct input *input)
{
	end_choose_options(end, input);
	if (end->conn)
		(void)conn_set_options(end->conn, &end->options);
	if (end->listener)
		listener_set_options(end->listener, &end->options);
}

static void change_appetite(struct end *end, struct input *input)
{
	end->appetite = take_below(input, DELIVERY_NO_ROOM + 1);
	if (end->listener)
		listener_set_busy(end->listener, take_bool(input));
}

static void open_or_close(struct end *end, struct input *input)
{
	size_t choice = take_below(input, 5);

	if (choice == 0 && end->conn) {
		conn_close(end->conn);
	} else if (choice == 1 && end->conn) {
		conn_abort(end->conn, take_bool(input) ? "the application's reason" : NULL);
	} else if (choice == 2) {
		end_release(end);
	} else if (choice == 3 && end->listener) {
		listener_close(end->listener, virtual_now);
		end->listener = NULL;
	} else {
		end_open(end, input);
	}
}

static void check_figures(const struct end *end)
{
	struct dccp_path paths[DCCP_MAX_PATHS];
	struct dccp_info info;

	if (!end->conn)
		return;
	conn_info(end->conn, &info);
	/* One path may be narrower than the connection, and each copy of a datagram may be lost. */
	if (conn_paths(end->conn, paths) == 0)
		REQUIRE(info.max_packet_size < info.path_mtu && info.lost <= info.datagrams_sent);
	REQUIRE(info.path_mtu <= end->mtu && info.loss_event_rate_ppm <= 1000000);
	/* dccpctl's JSON has no larger numbers. */
	REQUIRE(info.allowed_rate_bps <= INT64_MAX && info.delivery_rate_bps <= INT64_MAX);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static void (*const steps[])(struct end *, struct input *) = {
		converse,	    converse,		deliver_one,  pass_time,
		send_datagrams,	    forge_packet,	forge_packet, forge_path_error,
		tamper_with_packet, tamper_with_packet, set_options,  change_appetite,
		open_or_close,	    change_uplinks,
	};
	struct input input = { data, size }, nothing = { data, 0 };
	bool skip_handshake = take_below(&input, 4) != 3;

	rounds = 0;
	ends_start(&input);
	for (int i = 0; i < 2 && skip_handshake; i++)
		converse(&client, &nothing);
	for (int i = 0; i < MAX_STEPS && input.left > 0; i++) {
		uint64_t choice = take(&input, 1);

		steps[(choice >> 2) % ARRAY_SIZE(steps)](choice & 1 ? &server : &client, &input);
		if (!(choice &
		      2)) /* otherwise the next step falls into the same pass of the loop */
			ends_run();
		check_figures(&client);
		check_figures(&server);
	}
	ends_run();
	ends_free();
	return 0;
}
