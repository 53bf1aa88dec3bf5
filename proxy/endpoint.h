/* One of a relay's two URLs, apart from its keys. */
#ifndef PROXY_ENDPOINT_H
#define PROXY_ENDPOINT_H

#include "proto/flow.h"
#include "proxy/problem.h"

#include <dccp.h>
#include <sys/socket.h>

struct endpoint {
	struct dccp_url *url;
	char name[288]; /* the URL without its keys */
	bool is_dccp;
	bool listens;
	bool is_numeric; /* the next two hold; a name is for the resolver */
	struct sockaddr_storage address;
	struct ip_address ip;
};

/* `role` is "FROM" or "TO", for messages. Free `url` either way. */
bool endpoint_parse(struct endpoint *endpoint, const char *text, const char *role,
		    char problem[PROBLEM_SIZE]);

/* Once `listens` is known. It never blocks. */
bool endpoint_read_host(struct endpoint *endpoint, char problem[PROBLEM_SIZE]);

/* Whether it could listen on, or send to, such an address. */
bool endpoint_can_use(const struct endpoint *endpoint, const struct sockaddr *address,
		      size_t length);

static inline bool endpoints_share_port(const struct endpoint *a, const struct endpoint *b)
{
	return a->listens && b->listens && dccp_url_port(a->url) == dccp_url_port(b->url);
}

#endif
