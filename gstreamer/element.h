/* What dccpsink and dccpsrc have in common: their properties, their URI and their session. */
#ifndef GSTREAMER_ELEMENT_H
#define GSTREAMER_ELEMENT_H

#include "gstreamer/session.h"

/* The element's object lock guards both. Between start and stop, its own methods need no lock. */
struct element_state {
	char *uri;
	struct session *session;
};

/* Registers a subclass of `parent` with the properties, the URI handler and a pad for any caps. */
GType element_register_type(GType parent, const char *name, const struct session_type *type,
			    void (*class_init)(GstElementClass *class),
			    void (*init)(GstElement *element));

struct element_state *element_state(void *element);

/* False after posting an error. The element then wakes the session. */
gboolean element_start(void *element);
gboolean element_stop(void *element);

/* The methods `unlock` and `unlock_stop`, which both base classes have. */
gboolean element_unlock(void *element);
gboolean element_unlock_stop(void *element);

GType dccp_sink_register_type(void);
GType dccp_src_register_type(void);

#endif
