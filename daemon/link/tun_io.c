/*
 * TUN has no recvmmsg(), so io_uring stands in for it: one system call carries many operations.
 * None of them can wait, so all are over, in order, when that call returns. The ring holds nothing
 * in between, and the loop polls the descriptor like any other.
 *
 * How many packets wait is unknown. We ask for a few more than last time, and again for twice as
 * many while every read finds one. A read that finds none costs far less than a system call.
 */
#include "link/tun_io.h"

#include "common/log.h"
#include "common/macros.h"
#include "link/ip.h"

#include <errno.h>
#include <stdalign.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#ifdef HAVE_LIBURING
#include <liburing.h>
#endif

enum direction {
	READING,
	WRITING,
};

struct slot {
	alignas(max_align_t) uint8_t bytes[IP_LARGEST_PACKET];
};

struct tun_io {
	int fd;
	bool uses_ring[2]; /* by direction; it never reads without writing */
	size_t last_count;
#ifdef HAVE_LIBURING
	struct io_uring ring;
#endif
	struct slot slots[TUN_BATCH]; /* only the pages that packets reach take memory */
};

/* ---- The ring ---- */

#ifdef HAVE_LIBURING
int tun_io_start_ring(struct tun_io *io)
{
	int error = -io_uring_queue_init(TUN_BATCH, &io->ring, 0);

	if (error)
		return error;
	/* This feature came with IORING_OP_READ and IORING_OP_WRITE, in Linux 5.6. */
	if (!(io->ring.features & IORING_FEAT_RW_CUR_POS)) {
		io_uring_queue_exit(&io->ring);
		return ENOSYS;
	}
	io->uses_ring[READING] = io->uses_ring[WRITING] = true;
	return 0;
}

static void stop_ring(struct tun_io *io)
{
	if (tun_io_has_ring(io))
		io_uring_queue_exit(&io->ring);
	io->uses_ring[READING] = io->uses_ring[WRITING] = false;
}

/* A completion that was left behind would pass for one of the next batch. */
static bool reap(struct tun_io *io, int count, int *results)
{
	while (count > 0) {
		struct io_uring_cqe *done;
		int error = -io_uring_wait_cqe(&io->ring, &done);

		if (error == EINTR)
			continue;
		if (error)
			return false;
		results[done->user_data] = done->res;
		io_uring_cqe_seen(&io->ring, done);
		count--;
	}
	return true;
}

/* Returns how many of the operations it ran. If not all, the ring is given up. */
static size_t run_on_ring(struct tun_io *io, enum direction direction, const struct iovec *buffers,
			  size_t count, int *results)
{
	int submitted;

	for (size_t i = 0; i < count; i++) {
		struct io_uring_sqe *entry = io_uring_get_sqe(&io->ring); /* it has TUN_BATCH */

		io_uring_prep_rw(direction == READING ? IORING_OP_READ : IORING_OP_WRITE, entry,
				 io->fd, buffers[i].iov_base, (unsigned)buffers[i].iov_len, 0);
		/* O_NONBLOCK does not keep the ring from parking a read until a packet comes. */
		entry->rw_flags = direction == READING ? RWF_NOWAIT : 0;
		entry->user_data = i;
		results[i] = -EIO;
	}
	submitted = io_uring_submit(&io->ring);
	if (!reap(io, submitted, results) || submitted != (int)count) {
		log_warning("io_uring has failed (%s), so each packet now takes a system call",
			    submitted < 0 ? strerror(-submitted) : "a batch was cut short");
		stop_ring(io);
	}
	return submitted > 0 ? (size_t)submitted : 0;
}
#else
int tun_io_start_ring(struct tun_io *io)
{
	(void)io;
	return ENOTSUP;
}

static void stop_ring(struct tun_io *io)
{
	(void)io;
}
#endif

bool tun_io_has_ring(const struct tun_io *io)
{
	return io->uses_ring[WRITING];
}

/* ---- Either way ---- */

/*
 * Each result is a length or a negated errno. Returns how many there are:
 * reading may stop early.
 */
static size_t run(struct tun_io *io, enum direction direction, const struct iovec *buffers,
		  size_t count, int *results)
{
	size_t done = 0;

#ifdef HAVE_LIBURING
	if (io->uses_ring[direction] && count > 1)
		done = run_on_ring(io, direction, buffers, count, results);
	/* The TUN driver of older kernels, 6.1 among them, does not take RWF_NOWAIT. */
	if (done > 0 && direction == READING && results[0] == -EOPNOTSUPP) {
		io->uses_ring[READING] = false;
		done = 0;
	}
#endif
	while (done < count) {
		const struct iovec *buffer = &buffers[done];
		ssize_t length = direction == READING
					 ? read(io->fd, buffer->iov_base, buffer->iov_len)
					 : write(io->fd, buffer->iov_base, buffer->iov_len);

		results[done++] = length < 0 ? -errno : (int)length;
		if (length < 0 && direction == READING)
			break;
	}
	return done;
}

size_t tun_io_read(struct tun_io *io, struct iovec packets[TUN_BATCH], int *error)
{
	size_t wanted = io->last_count + io->last_count / 4 + 1, count = 0;

	*error = 0;
	/* Until a read fails, there is a packet in each slot so far. */
	for (bool drained = false; !drained && count < TUN_BATCH; wanted *= 2) {
		struct iovec buffers[TUN_BATCH];
		int results[TUN_BATCH];
		size_t tried = min_u64(max_u64(wanted, 2), TUN_BATCH - count);

		for (size_t i = 0; i < tried; i++)
			buffers[i] =
				(struct iovec){ io->slots[count + i].bytes, IP_LARGEST_PACKET };
		tried = run(io, READING, buffers, tried, results);
		for (size_t i = 0; i < tried; i++) {
			if (results[i] >= 0)
				packets[count++] =
					(struct iovec){ buffers[i].iov_base, (size_t)results[i] };
			else if (results[i] != -EAGAIN && results[i] != -EINTR)
				*error = -results[i];
			drained |= results[i] < 0;
		}
	}
	io->last_count = count;
	return count;
}

/* The kernel routes each packet within the call, so a write never has to wait. */
void tun_io_write(struct tun_io *io, const struct iovec *packets, size_t count, int *errors)
{
	run(io, WRITING, packets, count, errors);
	for (size_t i = 0; i < count; i++)
		errors[i] = errors[i] < 0 ? -errors[i] : 0;
}

struct tun_io *tun_io_new(int fd)
{
	struct tun_io *io = calloc(1, sizeof(*io));

	if (io)
		io->fd = fd;
	return io;
}

void tun_io_free(struct tun_io *io)
{
	if (io)
		stop_ring(io);
	free(io);
}
