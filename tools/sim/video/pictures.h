/* A video's pictures as x264 arranges them: their kinds, their order, and their references. */
#ifndef SIM_VIDEO_PICTURES_H
#define SIM_VIDEO_PICTURES_H

#include "tools/sim/scenario.h"

enum picture_kind {
	PICTURE_I,
	PICTURE_P,
	PICTURE_B_REFERENCE, /* the other B pictures of its run depend on it */
	PICTURE_B,
};

struct picture {
	enum picture_kind kind;
	uint64_t place; /* in the order shown */
	/* The places of the two that it is predicted from. They may be the same. Not for I. */
	uint64_t references[2];
};

/* From one key frame to the next. */
uint64_t pictures_in_group(const struct flow_settings *settings);

/* `number` counts in the order sent, where B pictures follow both their references. */
struct picture picture_at(const struct flow_settings *settings, uint64_t number);

/* Before the random variation. */
double picture_bytes(const struct flow_settings *settings, uint64_t number);

#endif
