#include "daemon/privileges.h"

#include "common/log.h"

#include <errno.h>
#include <grp.h>
#include <string.h>
#include <sys/capability.h>
#include <sys/prctl.h>
#include <unistd.h>

#define SAME_USER ((uid_t) - 1)
#define SAME_GROUP ((gid_t) - 1)

/* ---- Choosing ---- */

/*
 * A container may withhold CAP_SETUID, and a user namespace may map no user but root. Trying the
 * saved ids finds both out, and costs no privilege.
 */
static bool can_become(const struct identity *identity)
{
	return setresgid(SAME_GROUP, SAME_GROUP, identity->group) == 0 &&
	       setresgid(SAME_GROUP, SAME_GROUP, getegid()) == 0 &&
	       setresuid(SAME_USER, SAME_USER, identity->user) == 0 &&
	       setresuid(SAME_USER, SAME_USER, geteuid()) == 0;
}

static void choose_default(struct identity *identity)
{
	struct identity other;
	bool exists;

	*identity = (struct identity){ .user = geteuid(), .group = getegid() };
	if (identity->user != 0)
		return;
	exists = identity_find(DEFAULT_USER, &other);
	if ((!exists && !identity_find_spare(&other)) || !can_become(&other)) {
		log_warning("no other user is to be had here, so staying root, with no capability");
		return;
	}
	if (!exists)
		log_info("there is no user " DEFAULT_USER ", so the unassigned uid %u stands in",
			 other.user);
	*identity = other;
}

bool privileges_prepare(const char *user, struct identity *identity)
{
	if (strcmp(user, DEFAULT_USER) == 0) {
		choose_default(identity);
		return true;
	}
	if (!identity_find(user, identity)) {
		log_error("there is no user '%s'; create it, or name another", user);
		return false;
	}
	if (identity->user == geteuid() || can_become(identity))
		return true;
	log_error("cannot become the user '%s': %s", user,
		  errno == EINVAL ? "this user namespace does not map it; name another, or none"
				  : "start dccpd as that user, or as root with CAP_SETUID and "
				    "CAP_SETGID");
	return false;
}

/* ---- Dropping ---- */

/* That takes CAP_SETPCAP. Without it the set stays, and no_new_privs leaves it nothing to bound. */
static bool clear_bounding_set(void)
{
	for (cap_value_t capability = 0; cap_get_bound(capability) >= 0; capability++)
		if (cap_drop_bound(capability) < 0)
			return errno == EPERM;
	return true;
}

static bool become(const struct identity *identity)
{
	uid_t user = identity->user;
	gid_t group = identity->group;

	/* A sandbox may forbid the call, so it is made only if the real user is another. */
	if (user == geteuid())
		return user == getuid() || setresuid(user, user, user) == 0;
	return (*identity->name ? initgroups(identity->name, group) : setgroups(0, NULL)) == 0 &&
	       setresgid(group, group, group) == 0 && setresuid(user, user, user) == 0;
}

/* The ambient set goes with the permitted one: capabilities(7). */
static bool clear_capabilities(void)
{
	cap_t none = cap_init();
	bool cleared = none && cap_set_proc(none) == 0;

	(void)cap_free(none);
	return cleared;
}

static bool fail(const char *step)
{
	log_error("cannot %s: %s; dccpd will not run with privileges", step, strerror(errno));
	return false;
}

bool privileges_drop(const struct identity *identity)
{
	if (!clear_bounding_set())
		return fail("clear the capability bounding set");
	if (!become(identity))
		return fail("change user and groups");
	if (!clear_capabilities())
		return fail("shed capabilities");
	return prctl(PR_SET_NO_NEW_PRIVS, 1UL, 0UL, 0UL, 0UL) == 0 || fail("set no_new_privs");
}

bool privileges_drop_but_net_admin(const struct identity *identity)
{
	cap_t kept = cap_from_text("cap_net_admin=ep");
	/* A sandbox may lock the flag, which is needless unless the user changes. */
	bool dropped =
		kept && clear_bounding_set() &&
		(identity->user == geteuid() || prctl(PR_SET_KEEPCAPS, 1UL, 0UL, 0UL, 0UL) == 0) &&
		become(identity) && cap_set_proc(kept) == 0 &&
		prctl(PR_SET_DUMPABLE, 0UL, 0UL, 0UL, 0UL) == 0 &&
		prctl(PR_SET_NO_NEW_PRIVS, 1UL, 0UL, 0UL, 0UL) == 0;

	(void)cap_free(kept);
	return dropped;
}
