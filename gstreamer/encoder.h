/* Another element's bit rate, in bit/s whatever that element calls it and counts it in. */
#ifndef GSTREAMER_ENCODER_H
#define GSTREAMER_ENCODER_H

#include <gst/gst.h>
#include <stdbool.h>
#include <stdint.h>

/* What has left an encoder. */
struct encoder_output {
	uint64_t bytes;
	uint64_t key_frames;
};

struct encoder;

/*
 * Looks in the bins around `sink`, from the nearest outward. The encoder must be running, since
 * only then do some show that they cannot be steered. NULL with a `problem`, for g_free().
 */
struct encoder *encoder_open(GstElement *sink, const char *name, char **problem);
void encoder_close(struct encoder *encoder);

/* Bit/s for each 1 of its property. */
uint64_t encoder_unit(const struct encoder *encoder);
uint64_t encoder_rate(const struct encoder *encoder);
/* Returns the rate that it has afterwards. */
uint64_t encoder_set_rate(struct encoder *encoder, uint64_t bps);
struct encoder_output encoder_output(const struct encoder *encoder);

#endif
