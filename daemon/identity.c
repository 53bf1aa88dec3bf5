#include "daemon/identity.h"

#include "libclient/options.h"

#include <grp.h>
#include <pwd.h>
#include <stdio.h>

#define LARGEST_ID (UINT32_MAX - 1) /* the next means "no change" to setresuid() and chown() */

/* Between the numbers that systemd gives to dynamic users, and "nobody". */
#define FIRST_SPARE 65520
#define LAST_SPARE 65533

bool identity_find(const char *text, struct identity *identity)
{
	const struct passwd *account = getpwnam(text);
	uint64_t number = 0;

	if (!account && !parse_decimal(text, LARGEST_ID, &number))
		return false;
	if (!account)
		account = getpwuid((uid_t)number);
	*identity = (struct identity){ .user = account ? account->pw_uid : (uid_t)number,
				       .group = account ? account->pw_gid : (gid_t)number };
	if (account)
		(void)snprintf(identity->name, sizeof(identity->name), "%s", account->pw_name);
	return true;
}

bool identity_find_group(const char *text, gid_t *group)
{
	const struct group *entry = getgrnam(text);
	uint64_t number = 0;

	if (!entry && !parse_decimal(text, LARGEST_ID, &number))
		return false;
	*group = entry ? entry->gr_gid : (gid_t)number;
	return true;
}

bool identity_find_spare(struct identity *identity)
{
	for (uid_t number = LAST_SPARE; number >= FIRST_SPARE; number--) {
		if (!getpwuid(number) && !getgrgid(number)) {
			*identity = (struct identity){ .user = number, .group = number };
			return true;
		}
	}
	return false;
}
