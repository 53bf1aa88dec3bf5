#include "libclient/preload/real.h"

#include "common/macros.h"

#include <dlfcn.h>
#include <stdatomic.h>
#include <sys/syscall.h>

static const char *const names[] = {
#define X(name) #name,
	REAL_FUNCTIONS(X)
#undef X
};

static void *_Atomic addresses[ARRAY_SIZE(names)];

void *real_address(enum real_function function)
{
	void *address = atomic_load_explicit(&addresses[function], memory_order_relaxed);

	/* Another library's constructor may call us before ours has run. */
	if (!address)
		addresses[function] = address = dlsym(RTLD_NEXT, names[function]);
	return address;
}

/* dlsym() is not for signal handlers. */
__attribute__((constructor)) static void find_all(void)
{
	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		(void)real_address((enum real_function)i);
}

void discard_descriptor(int fd)
{
	int error = errno;

	(void)syscall(SYS_close, fd);
	errno = error;
}
