/*
 * We start at the link's MTU and probe only on suspicion: when the largest datagrams go
 * unacknowledged. Each probe has a small Sync as its escort. If only the escort is answered, size
 * is to blame; if neither is, the path is down and nothing is learnt. Three such failures make a
 * black hole: we fall back to a safe size at once, and search upward by halves.
 */
#include "proto/pmtu.h"

#include "common/macros.h"

/* RFC 8899 5.1 */
#define MAX_PROBES 3
#define PROBE_TIMER SECOND
#define RAISE_TIMER (600 * SECOND)
#define BASE_IPV4 1200U

/* Every IPv4 host takes 576 bytes (RFC 1122 3.3.2); going lower would mostly help attackers. */
#define FLOOR_IPV4 576U
#define FLOOR_IPV6 1280U

/* How long a probe's answer may trail its escort's, beyond one round trip. */
#define REORDER_ALLOWANCE (10 * MILLISECOND)

static uint32_t floor_of(const struct pmtu *pmtu)
{
	return pmtu->ipv4 ? FLOOR_IPV4 : FLOOR_IPV6;
}

static nanos probe_timeout(nanos rtt)
{
	return max_u64(PROBE_TIMER, 4 * rtt);
}

void pmtu_init(struct pmtu *pmtu, uint32_t link_mtu, bool ipv4)
{
	*pmtu = (struct pmtu){ .ipv4 = ipv4, .raise_at = NEVER };
	pmtu->ceiling = pmtu->current = (uint32_t)clamp_u64(link_mtu, floor_of(pmtu), UINT16_MAX);
}

static void settle(struct pmtu *pmtu, uint32_t size, nanos now)
{
	pmtu->current = size;
	pmtu->phase = PMTU_SETTLED;
	pmtu->in_round = false;
	pmtu->suspect = 0;
	if (size == pmtu->ceiling)
		pmtu->raise_at = NEVER;
	else if (pmtu->raise_at == NEVER)
		pmtu->raise_at = now + RAISE_TIMER;
}

static void try_size(struct pmtu *pmtu, enum pmtu_phase phase, uint32_t size, nanos now)
{
	pmtu->phase = phase;
	pmtu->probe_size = size;
	pmtu->failures = 0;
	pmtu->in_round = false;
	pmtu->timer = now;
}

static void search_on(struct pmtu *pmtu, nanos now)
{
	if (pmtu->bad - pmtu->good > 1)
		try_size(pmtu, PMTU_SEARCHING, (pmtu->good + pmtu->bad) / 2, now);
	else
		settle(pmtu, pmtu->good, now);
}

/* Tries the ceiling first, since that is where a passing fault leaves the truth. */
static void start_search(struct pmtu *pmtu, nanos now)
{
	pmtu->good = pmtu->current;
	pmtu->bad = pmtu->ceiling + 1;
	pmtu->raise_at = NEVER;
	try_size(pmtu, PMTU_SEARCHING, pmtu->ceiling, now);
}

static void size_failed(struct pmtu *pmtu, nanos now)
{
	if (pmtu->phase == PMTU_VERIFYING) {
		pmtu->current =
			pmtu->ipv4 && pmtu->probe_size > BASE_IPV4 ? BASE_IPV4 : floor_of(pmtu);
		start_search(pmtu, now);
	} else {
		pmtu->bad = pmtu->probe_size;
		search_on(pmtu, now);
	}
}

/* RFC 1191 7: for a router too old to name its MTU. */
static uint32_t plateau_below(uint32_t size)
{
	static const uint32_t plateaus[] = { 32000, 17914, 8166, 4352, 2002, 1492, 1006 };

	for (size_t i = 0; i < ARRAY_SIZE(plateaus); i++)
		if (plateaus[i] < size)
			return plateaus[i];
	return FLOOR_IPV4;
}

bool pmtu_too_big(struct pmtu *pmtu, uint32_t mtu, uint32_t quoted_size, nanos now)
{
	if (mtu == 0 && pmtu->ipv4)
		mtu = plateau_below(quoted_size);
	/* RFC 8899 4.6.2: below the minimum, or no reason to refuse that packet. */
	if ((!pmtu->ipv4 && mtu < FLOOR_IPV6) || mtu >= quoted_size)
		return false;
	mtu = (uint32_t)max_u64(mtu, floor_of(pmtu));
	if (mtu < pmtu->current) {
		pmtu->raise_at = NEVER;
		settle(pmtu, mtu, now);
		return true;
	}
	if (pmtu->phase != PMTU_SEARCHING || mtu >= pmtu->probe_size || mtu < pmtu->good)
		return false;
	pmtu->bad = mtu + 1;
	if (mtu == pmtu->good)
		settle(pmtu, mtu, now);
	else
		try_size(pmtu, PMTU_SEARCHING, mtu, now);
	return true;
}

void pmtu_datagram_sent(struct pmtu *pmtu, uint32_t size, nanos now)
{
	if (size <= floor_of(pmtu) || size <= pmtu->suspect)
		return;
	if (pmtu->suspect == 0)
		pmtu->suspect_since = now;
	pmtu->suspect = size;
}

void pmtu_datagram_arrived(struct pmtu *pmtu, uint32_t size)
{
	if (size >= pmtu->suspect)
		pmtu->suspect = 0;
}

void pmtu_syncack(struct pmtu *pmtu, seqno ack, nanos rtt, nanos now)
{
	if (!pmtu->in_round)
		return;
	if (ack == seq_add(pmtu->probe_seq, 1)) {
		pmtu->escort_answered = true;
		pmtu->timer = min_u64(pmtu->timer, now + rtt + REORDER_ALLOWANCE);
	} else if (ack == pmtu->probe_seq && pmtu->phase == PMTU_VERIFYING) {
		settle(pmtu, pmtu->current, now);
	} else if (ack == pmtu->probe_seq) {
		pmtu->good = pmtu->probe_size;
		search_on(pmtu, now);
	}
}

nanos pmtu_deadline(const struct pmtu *pmtu, bool probing, nanos rtt)
{
	if (pmtu->phase != PMTU_SETTLED)
		return pmtu->timer;
	if (probing && pmtu->suspect)
		return min_u64(pmtu->raise_at, pmtu->suspect_since + probe_timeout(rtt));
	return pmtu->raise_at;
}

static void end_round(struct pmtu *pmtu, nanos now)
{
	pmtu->in_round = false;
	if (pmtu->escort_answered) {
		if (++pmtu->failures == MAX_PROBES)
			size_failed(pmtu, now);
	} else if (pmtu->phase == PMTU_VERIFYING) {
		settle(pmtu, pmtu->current, now); /* the next large datagram renews the suspicion */
	} else {
		pmtu->timer = now + 15 * PROBE_TIMER;
	}
}

uint32_t pmtu_expire(struct pmtu *pmtu, bool probing, seqno next_seq, nanos rtt, nanos now)
{
	if (!probing) {
		settle(pmtu, pmtu->ceiling, now); /* RFC 1191 6.3: ICMP will correct it again */
		return 0;
	}
	if (pmtu->in_round)
		end_round(pmtu, now);
	else if (pmtu->phase == PMTU_SETTLED && now >= pmtu->raise_at)
		start_search(pmtu, now);
	else if (pmtu->phase == PMTU_SETTLED)
		try_size(pmtu, PMTU_VERIFYING, pmtu->suspect, now);
	if (pmtu->phase == PMTU_SETTLED || pmtu->timer > now)
		return 0;

	pmtu->in_round = true;
	pmtu->escort_answered = false;
	pmtu->probe_seq = next_seq;
	pmtu->timer = now + probe_timeout(rtt);
	return pmtu->probe_size;
}
