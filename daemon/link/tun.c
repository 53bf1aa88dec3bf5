/*
 * A TUN descriptor moves one IP packet for each call. read_batch() and write_batch() hold the
 * only such calls; all else deals in batches.
 */
#include "link/tun.h"

#include "common/address.h"
#include "common/clock.h"
#include "common/log.h"
#include "link/batch.h"
#include "link/ip_host.h"
#include "link/tun_device.h"

#include <errno.h>
#include <event2/event.h>
#include <stdlib.h>
#include <unistd.h>

/* One batch is all that a pass of the loop reads, so a flood starves no client and no timer. */
#define BATCH_PACKETS 64
#define BATCH_BYTES (4L * IP_LARGEST_PACKET)

struct tun {
	struct link link;
	int fd;
	struct event *readable;
	struct event *expiry;
	struct ip_host host;
	struct batch received;
	struct batch to_send;
};

/* ---- Input ---- */

/* Returns 0 or an errno. */
static int read_batch(struct tun *tun)
{
	void *room;

	while ((room = batch_room(&tun->received, IP_LARGEST_PACKET))) {
		ssize_t length = read(tun->fd, room, IP_LARGEST_PACKET);

		if (length < 0)
			return errno == EAGAIN || errno == EINTR ? 0 : errno;
		batch_add(&tun->received, (size_t)length);
	}
	return 0;
}

static void schedule_expiry(struct tun *tun, nanos now)
{
	nanos deadline = ip_host_deadline(&tun->host);
	struct timeval wait;

	if (deadline == NEVER || evtimer_pending(tun->expiry, NULL))
		return;
	wait = clock_timeval(deadline > now ? deadline - now : 0);
	(void)evtimer_add(tun->expiry, &wait); /* failing that, the next fragment does the work */
}

static void on_expiry(evutil_socket_t fd, short what, void *context)
{
	struct tun *tun = context;
	nanos now = clock_now();

	(void)fd;
	(void)what;
	ip_host_expire(&tun->host, now);
	schedule_expiry(tun, now);
}

static void on_readable(evutil_socket_t fd, short what, void *context)
{
	struct tun *tun = context;
	int error = read_batch(tun);
	nanos now = clock_now();

	(void)fd;
	(void)what;
	for (size_t i = 0; i < tun->received.count; i++) {
		const struct iovec *packet = &tun->received.packets[i];

		tun->link.counters.packets_received++;
		tun->link.counters.bytes_received += packet->iov_len;
		ip_host_input(&tun->host, packet->iov_base, packet->iov_len, now);
	}
	batch_clear(&tun->received);
	schedule_expiry(tun, now);
	if (error) {
		log_error("cannot read from %s: %s", tun->link.name,
			  error == EBADFD ? "the device was deleted" : strerror(error));
		(void)event_del(tun->readable);
		tun->link.receiver->failed(tun->link.receiver->context);
	}
}

/* ---- Output ---- */

/* The kernel routes each packet within the call, so a write never has to wait. */
static void write_batch(struct tun *tun)
{
	struct link_counters *counters = &tun->link.counters;

	for (size_t i = 0; i < tun->to_send.count; i++) {
		const struct iovec *packet = &tun->to_send.packets[i];

		if (write(tun->fd, packet->iov_base, packet->iov_len) < 0) {
			counters->dropped[DROP_SEND_FAILED]++;
			log_limited(LOG_LEVEL_WARNING, "cannot write to %s: %s", tun->link.name,
				    errno == EIO ? "the device is down; restart dccpd to restore it"
						 : strerror(errno));
			continue;
		}
		counters->packets_sent++;
		counters->bytes_sent += packet->iov_len;
	}
	batch_clear(&tun->to_send);
}

static uint8_t *queue_packet(void *context, size_t length)
{
	struct tun *tun = context;

	if (!batch_room(&tun->to_send, length))
		write_batch(tun);
	return batch_add(&tun->to_send, length);
}

/* ---- The link ---- */

static size_t common_prefix_bits(const struct ip_address *a, const struct ip_address *b)
{
	size_t bits = 0;

	while (bits < 8 * sizeof(a->bytes) &&
	       !((a->bytes[bits / 8] ^ b->bytes[bits / 8]) & 0x80 >> bits % 8))
		bits++;
	return bits;
}

/* The longest matching prefix (RFC 6724 5, rule 8), or among equals the first. */
static int tun_route(const struct link *link, struct flow *flow, uint32_t *mtu)
{
	const struct ip_address *remote = &flow->remote, *best = NULL;

	*mtu = link->mtu;
	if (!ip_is_wildcard(&flow->local))
		return 0;
	for (size_t i = 0; i < link->addresses.count; i++) {
		const struct ip_address *each = &link->addresses.items[i];

		if (ip_is_v4(each) == ip_is_v4(remote) &&
		    (!best || common_prefix_bits(each, remote) > common_prefix_bits(best, remote)))
			best = each;
	}
	if (best)
		flow->local = *best;
	return best ? 0 : ENETUNREACH;
}

static void tun_output(struct link *link, const struct outgoing *packet)
{
	ip_host_output(&((struct tun *)link)->host, packet);
}

static void tun_flush(struct link *link)
{
	write_batch((struct tun *)link);
}

static void tun_close(struct link *link)
{
	struct tun *tun = (struct tun *)link;

	if (tun->readable)
		event_free(tun->readable);
	if (tun->expiry)
		event_free(tun->expiry);
	if (tun->fd >= 0)
		close(tun->fd);
	ip_host_clear(&tun->host);
	batch_free(&tun->received);
	batch_free(&tun->to_send);
	free(tun);
}

static const struct link_kind tun_kind = {
	.name = "tun",
	.route = tun_route,
	.output = tun_output,
	.flush = tun_flush,
	.close = tun_close,
};

static bool start(struct tun *tun, struct event_base *base)
{
	tun->readable = event_new(base, tun->fd, EV_READ | EV_PERSIST, on_readable, tun);
	tun->expiry = evtimer_new(base, on_expiry, tun);
	if (tun->readable && tun->expiry &&
	    batch_init(&tun->received, BATCH_PACKETS, BATCH_BYTES) &&
	    batch_init(&tun->to_send, BATCH_PACKETS, BATCH_BYTES) &&
	    event_add(tun->readable, NULL) == 0)
		return true;
	log_error("cannot start reading %s: %s", tun->link.name, strerror(errno));
	return false;
}

struct link *tun_open(struct event_base *base, const struct tun_settings *settings,
		      void (*random)(void *bytes, size_t length))
{
	struct tun *tun = malloc(sizeof(*tun));

	if (!tun) {
		log_error("cannot open the TUN link: out of memory");
		return NULL;
	}
	*tun = (struct tun){
		.link = { .kind = &tun_kind,
			  .mtu = settings->mtu,
			  .addresses = settings->addresses },
		.host = { .driver = { .random = random,
				      .queue_packet = queue_packet,
				      .context = tun },
			  .link = &tun->link,
			  .icmp_per_second = settings->icmp_per_second },
	};
	tun->fd = tun_device_create(settings, tun->link.name);
	if (tun->fd < 0 || !start(tun, base)) {
		tun_close(&tun->link);
		return NULL;
	}
	return &tun->link;
}
