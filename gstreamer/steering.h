/*
 * What dccpsink tells its pipeline about the path: the target, the encoder's rate, and the need for
 * a key frame. Other elements and the application's handlers may block, so this work runs on a
 * thread of GStreamer's pool, and never on the worker.
 */
#ifndef GSTREAMER_STEERING_H
#define GSTREAMER_STEERING_H

#include "gstreamer/session.h"

/* Adds the properties to those that the class has. */
void steering_init_class(GObjectClass *class);
void steering_init(GstElement *sink);

/* On the worker. `stream_bytes` is all that the sink has taken, without padding. */
void steering_update(GstElement *sink, const struct relay_figures *figures, uint64_t stream_bytes);

void steering_start(GstElement *sink);
/* The encoder gets its own rate back. */
void steering_stop(GstElement *sink);

#endif
