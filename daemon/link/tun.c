/* Joins the device (tun_device.c), its batches (tun_io.c) and our own IP layer (ip_host.c). */
#include "link/tun.h"

#include "common/address.h"
#include "common/clock.h"
#include "common/log.h"
#include "link/batch.h"
#include "link/host_network.h"
#include "link/ip_host.h"
#include "link/tun_device.h"
#include "link/tun_io.h"

#include <errno.h>
#include <event2/event.h>
#include <stdlib.h>
#include <unistd.h>

#define BATCH_BYTES (4L * IP_LARGEST_PACKET)

struct tun {
	struct link link;
	int fd;
	bool is_down;
	struct tun_io *io;
	struct event *readable;
	struct event *expiry;
	struct ip_host host;
	struct batch to_send;
};

/* ---- Input ---- */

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
	struct iovec packets[TUN_BATCH];
	int error;
	size_t count = tun_io_read(tun->io, packets, &error);
	nanos now = clock_now();

	(void)fd;
	(void)what;
	for (size_t i = 0; i < count; i++) {
		tun->link.counters.packets_received++;
		tun->link.counters.bytes_received += packets[i].iov_len;
		ip_host_input(&tun->host, packets[i].iov_base, packets[i].iov_len, now);
	}
	schedule_expiry(tun, now);
	if (error) {
		log_error("cannot read from %s: %s", tun->link.name,
			  error == EBADFD ? "the device was deleted" : strerror(error));
		(void)event_del(tun->readable);
		tun->link.receiver->failed(tun->link.receiver->context);
	}
}

/* ---- Output ---- */

static void write_batch(struct tun *tun)
{
	struct link_counters *counters = &tun->link.counters;
	size_t count = tun->to_send.count;
	int errors[TUN_BATCH];

	tun_io_write(tun->io, tun->to_send.packets, count, errors);
	for (size_t i = 0; i < count; i++) {
		if (errors[i]) {
			counters->dropped[DROP_SEND_FAILED]++;
			log_limited(LOG_LEVEL_WARNING, "cannot write to %s: %s", tun->link.name,
				    errors[i] == EIO ? "the device is down" : strerror(errors[i]));
			continue;
		}
		counters->packets_sent++;
		counters->packets_offloaded += count > 1 && tun_io_has_ring(tun->io);
		counters->bytes_sent += tun->to_send.packets[i].iov_len;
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
static int tun_route(const struct link *link, struct tuple *tuple, uint32_t *mtu)
{
	const struct ip_address *remote = &tuple->remote, *best = NULL;

	*mtu = link->mtu;
	if (!ip_is_wildcard(&tuple->local))
		return 0;
	for (size_t i = 0; i < link->addresses.count; i++) {
		const struct ip_address *each = &link->addresses.items[i];

		if (ip_is_v4(each) == ip_is_v4(remote) &&
		    (!best || common_prefix_bits(each, remote) > common_prefix_bits(best, remote)))
			best = each;
	}
	if (best)
		tuple->local = *best;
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

static void tun_refresh(struct link *link)
{
	struct tun *tun = (struct tun *)link;
	char name[IF_NAMESIZE];
	bool is_down = host_device_is_down(link->device);

	if (!if_indextoname(link->device, name))
		return; /* if it has been deleted, on_readable() says so */
	memcpy(link->name, name, strlen(name) + 1);
	if (is_down && !tun->is_down)
		log_warning("%s is down, so only local programs can reach its addresses; bring it "
			    "up with: ip link set %s up",
			    name, name);
	else if (tun->is_down && !is_down)
		log_info("%s is up again", name);
	tun->is_down = is_down;
}

static void tun_close(struct link *link)
{
	struct tun *tun = (struct tun *)link;

	if (tun->readable)
		event_free(tun->readable);
	if (tun->expiry)
		event_free(tun->expiry);
	tun_io_free(tun->io);
	if (tun->fd >= 0)
		close(tun->fd);
	ip_host_clear(&tun->host);
	batch_free(&tun->to_send);
	free(tun);
}

static const struct link_kind tun_kind = {
	.name = "tun",
	.route = tun_route,
	.output = tun_output,
	.flush = tun_flush,
	.refresh = tun_refresh,
	.close = tun_close,
};

static bool start(struct tun *tun, struct event_base *base)
{
	tun->readable = event_new(base, tun->fd, EV_READ | EV_PERSIST, on_readable, tun);
	tun->expiry = evtimer_new(base, on_expiry, tun);
	tun->io = tun_io_new(tun->fd);
	if (tun->readable && tun->expiry && tun->io &&
	    batch_init(&tun->to_send, TUN_BATCH, BATCH_BYTES) &&
	    event_add(tun->readable, NULL) == 0)
		return true;
	log_error("cannot start reading %s: %s", tun->link.name, strerror(errno));
	return false;
}

static void start_ring(struct tun *tun)
{
	int error = tun_io_start_ring(tun->io);

	if (error)
		log_info("%s: no io_uring (%s), so each packet takes a system call", tun->link.name,
			 error == ENOTSUP ? "not in this build" : strerror(error));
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
	tun->link.device = if_nametoindex(tun->link.name);
	if (settings->io_uring)
		start_ring(tun);
	return &tun->link;
}
