/* Users and groups, by name or by number. */
#ifndef DAEMON_IDENTITY_H
#define DAEMON_IDENTITY_H

#include <stdbool.h>
#include <sys/types.h>

#define IDENTITY_NAME_SIZE 256

/* These two need not exist. Any other that the settings name must. */
#define DEFAULT_USER "dccpd"
#define DEFAULT_GROUP "dccp"

struct identity {
	uid_t user;
	gid_t group;
	char name[IDENTITY_NAME_SIZE]; /* empty for a number that no account has */
};

/* A number that no account has is taken as it is, with the group of the same number. */
bool identity_find(const char *text, struct identity *identity);
bool identity_find_group(const char *text, gid_t *group);

/* A number that is neither an account's nor a group's, and so is shared with no other service. */
bool identity_find_spare(struct identity *identity);

#endif
