/* One of a relay's two URLs, apart from its keys. */
#ifndef PROXY_ENDS_END_URL_H
#define PROXY_ENDS_END_URL_H

#include "common/ip_address.h"
#include "proxy/problem.h"

#include <dccp.h>
#include <sys/socket.h>

struct end_url {
	struct dccp_url *url;
	char name[288]; /* the URL without its keys */
	bool is_dccp;
	bool is_direct; /* DCCP with no daemon */
	bool listens;
	bool reuses_port; /* with other processes, by SO_REUSEPORT */
	bool is_numeric;  /* the next two hold; a name is for the resolver */
	struct sockaddr_storage address;
	struct ip_address ip;
};

/* `role` is "FROM" or "TO", for messages. Free `url` either way. */
bool end_url_parse(struct end_url *end, const char *text, const char *role,
		   char problem[PROBLEM_SIZE]);

/* Once `listens` is known, this reads the host and how its port is shared. It never blocks. */
bool end_url_read_host(struct end_url *end, char problem[PROBLEM_SIZE]);

/* Whether it could listen on, or send to, such an address. */
bool end_url_can_use(const struct end_url *end, const struct sockaddr *address, size_t length);

static inline bool end_urls_share_port(const struct end_url *a, const struct end_url *b)
{
	return a->listens && b->listens && dccp_url_port(a->url) == dccp_url_port(b->url);
}

#endif
