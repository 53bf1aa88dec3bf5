/* Why a connection or a path has failed, in words for people. All the programs share them. */
#ifndef LIBCLIENT_EXPLANATION_H
#define LIBCLIENT_EXPLANATION_H

#include "common/address.h"
#include "libclient/options.h"

#define EXPLANATION_SIZE 768

#define NO_UPLINK_TEXT                                                                             \
	"no uplink is running and has a route to the peer; compare via= with `ip route`"

struct failed_connection {
	const char *peer;
	const struct socket_options *options;
	bool was_open;
	int error;		/* not 0 */
	const char *error_name; /* as strerror() has it */
	int reset_code;		/* -1 if no Reset was sent or received */
	bool reset_by_peer;
	const uint8_t *text; /* the Reset's Error Text, untrusted */
	size_t text_length;
};

/* Returns `text`. */
const char *explain_failure(const struct failed_connection *failed, char text[EXPLANATION_SIZE]);

/* `path` is not read for DCCP_PATH_DECLINED. Returns `text`. */
const char *explain_path(const struct dccp_path *path, enum dccp_path_news news,
			 char text[EXPLANATION_SIZE]);

/* "active", "lost" and so on. */
const char *path_state_name(uint64_t state);

/* One end of a path, as ADDRESS:PORT. Returns `text`. */
const char *path_end_format(const uint8_t address[16], uint64_t port,
			    char text[ENDPOINT_TEXT_SIZE]);

#endif
