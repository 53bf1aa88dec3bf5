/* Which sockets a command is about. */
#ifndef DCCPCTL_FILTER_H
#define DCCPCTL_FILTER_H

#include "common/prefix.h"
#include "tools/dccpctl/dccpctl.h"

#define MAX_TERMS 64

extern const struct flag filter_flags[];

/* Of the terms that come from one option, one must hold. */
struct filter {
	struct term {
		size_t option; /* its place in filter_flags */
		uint64_t low, high;
		struct prefix prefix;
		char text[72];
	} terms[MAX_TERMS];
	size_t count;
};

/* Logs the mistake if it returns false. */
bool filter_parse(struct filter *filter, const struct call *call);

/* `socket` is a row of the list, with its owner named. */
bool filter_passes(const struct filter *filter, const json_t *socket);

static inline bool is_listener(const json_t *socket)
{
	return json_object_get(socket, "backlog") != NULL;
}

#endif
