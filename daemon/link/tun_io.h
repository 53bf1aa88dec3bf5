/*
 * Reads and writes a TUN descriptor in batches: by io_uring, or by a
 * system call for each packet.
 */
#ifndef LINK_TUN_IO_H
#define LINK_TUN_IO_H

#include <stdbool.h>
#include <stddef.h>
#include <sys/uio.h>

/* One batch is all that a pass of the loop reads, so a flood starves no client and no timer. */
#define TUN_BATCH 128

struct tun_io;

/* `fd` is non-blocking, and stays the caller's. NULL if out of memory. */
struct tun_io *tun_io_new(int fd);
void tun_io_free(struct tun_io *io);

/* Goes over to io_uring. Returns 0, or the errno for which plain calls remain in use. */
int tun_io_start_ring(struct tun_io *io);
bool tun_io_has_ring(const struct tun_io *io);

/* Returns how many it read; they are valid until the next read. `*error` is an errno or 0. */
size_t tun_io_read(struct tun_io *io, struct iovec packets[TUN_BATCH], int *error);

/* Writes up to TUN_BATCH packets in order, and gives an errno or 0 for each. */
void tun_io_write(struct tun_io *io, const struct iovec *packets, size_t count, int *errors);

#endif
