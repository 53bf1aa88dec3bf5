#include "proxy/retry.h"

#include "common/clock.h"
#include "common/log.h"
#include "common/macros.h"

#include <stdio.h>
#include <string.h>

void retry_later(struct retry *retry, nanos spent)
{
	struct timeval wait;
	uint32_t random;
	nanos most;

	evutil_secure_rng_get_bytes(&random, sizeof(random));
	retry->ceiling = clamp_u64(2 * retry->ceiling, RETRY_FIRST, RETRY_MAX);
	most = max_u64(retry->ceiling - min_u64(spent, retry->ceiling), RETRY_FIRST);
	wait = clock_timeval(most - random % (most / 2));
	if (evtimer_add(retry->timer, &wait) < 0)
		log_limited(LOG_LEVEL_ERROR, "cannot set a timer: out of memory");
}

bool retry_is_news(struct retry *retry, const char *why)
{
	if (strncmp(retry->trouble, why, sizeof(retry->trouble) - 1) == 0)
		return false;
	(void)snprintf(retry->trouble, sizeof(retry->trouble), "%s", why);
	return true;
}

void retry_succeeded(struct retry *retry)
{
	*retry = (struct retry){ .timer = retry->timer };
}
