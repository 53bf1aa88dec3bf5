/* Why a connection has failed, in words for people. The library and the relay share them. */
#ifndef LIBCLIENT_EXPLANATION_H
#define LIBCLIENT_EXPLANATION_H

#include "libclient/options.h"

#define EXPLANATION_SIZE 768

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

#endif
