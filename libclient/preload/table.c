/*
 * Which descriptors are ours.
 *
 * A descriptor can be closed in too many ways to watch: fclose(), close_range(), dup2(), a direct
 * system call. So none is watched. A slot holds the kernel's cookie for its socket, which is never
 * reused, and counts only while the descriptor still has that cookie.
 *
 * A slot's page is never unmapped, only mapped over, so a thread that is blocked on a descriptor
 * that another has closed cannot fault.
 */
#include "libclient/preload/emulated.h"

#include <pthread.h>
#include <sys/mman.h>

#define SLOT_COUNT (1 << 20) /* Linux's default for fs.nr_open; only slots in use take memory */

static struct slot {
	_Atomic uint64_t cookie; /* 0 if the descriptor is not ours */
	struct emulated *sock;
} slots[SLOT_COUNT];

static atomic_int slots_used;
static pid_t owner;

static void claim_table(void)
{
	owner = getpid();
}

__attribute__((constructor)) static void follow_forks(void)
{
	claim_table();
	(void)pthread_atfork(NULL, NULL, claim_table); /* without it, stale slots only cost time */
}

/* A child of vfork() has descriptors of its own, but writes to its parent's memory. */
static bool table_is_borrowed(void)
{
	return owner != getpid();
}

static uint64_t cookie_of(int fd)
{
	uint64_t cookie = 0;
	socklen_t length = sizeof(cookie);
	int error = errno;

	(void)REAL(getsockopt)(fd, SOL_SOCKET, SO_COOKIE, &cookie, &length);
	errno = error;
	return cookie;
}

struct emulated *table_find(int fd)
{
	uint64_t cookie = fd >= 0 && fd < SLOT_COUNT ? slots[fd].cookie : 0;

	if (cookie == 0)
		return NULL;
	if (cookie == cookie_of(fd))
		return slots[fd].sock;
	if (!table_is_borrowed())
		atomic_compare_exchange_strong(&slots[fd].cookie, &cookie, 0);
	return NULL;
}

static int occupy(int fd, void *page)
{
	int used = slots_used;

	if (page == MAP_FAILED)
		return failure(ENOBUFS);
	slots[fd].sock = page;
	slots[fd].cookie = cookie_of(fd);
	while (used <= fd && !atomic_compare_exchange_weak(&slots_used, &used, fd + 1))
		continue;
	return 0;
}

struct emulated *table_create(int fd)
{
	void *page;

	if (fd >= SLOT_COUNT) {
		errno = EMFILE;
		return NULL;
	}
	page = mmap(slots[fd].sock, sizeof(struct emulated), PROT_READ | PROT_WRITE,
		    MAP_SHARED | MAP_ANONYMOUS | (slots[fd].sock ? MAP_FIXED : 0), -1, 0);
	return occupy(fd, page) < 0 ? NULL : page;
}

int table_share(int original, int copy)
{
	struct emulated *place;

	if (copy >= SLOT_COUNT)
		return failure(EMFILE);
	if (slots[copy].cookie == slots[original].cookie ||
	    (slots[copy].cookie != 0 && table_is_borrowed()))
		return 0;
	place = slots[copy].sock;
	/* mremap(2): an old size of 0 maps the same pages once more. */
	return occupy(copy, mremap(slots[original].sock, 0, sizeof(*place),
				   MREMAP_MAYMOVE | (place ? MREMAP_FIXED : 0), place));
}

bool table_share_with_twin(int fd)
{
	uint64_t cookie = cookie_of(fd);

	for (int other = 0; cookie != 0 && other < slots_used; other++)
		if (slots[other].cookie == cookie)
			return table_share(other, fd) == 0;
	return false;
}

void table_forget(int fd)
{
	if (fd < SLOT_COUNT)
		slots[fd].cookie = 0;
}
