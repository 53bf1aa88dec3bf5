/*
 * What a frame's headers say about the frames around it. A unit is a start code and what follows
 * it: a NAL unit in H.264 and HEVC, and a header or a slice in MPEG-2.
 */
#ifndef PROXY_MEDIA_CODEC_H
#define PROXY_MEDIA_CODEC_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define START_CODE_SIZE 3

/* How much of a unit's start a codec is given, at least and at most. Zeroes follow a short unit. */
#define UNIT_HEAD_SHORT 24
#define UNIT_HEAD_LONG 256

/* Above every temporal layer. A stream without such layers has only layer 0. */
#define NO_LAYER 8

enum refresh {
	REFRESH_NONE,
	REFRESH_CLOSED,	 /* a key frame: nothing from here on needs what came before */
	REFRESH_OPEN,	 /* the same, but for the frames that are shown before it */
	REFRESH_GRADUAL, /* intra refresh: the picture mends over several frames */
	/* The next two are HEVC's TSA and STSA. They need no earlier frame of their own layer. */
	REFRESH_LAYERS_UP,
	REFRESH_LAYER,
};

/* Zeroes describe a frame that needs, and is needed by, every other. */
struct frame_facts {
	enum refresh refresh;
	uint8_t layer;
	uint8_t lowest_dependent_layer; /* NO_LAYER if nothing depends on it */
	bool ends_higher_layers;	/* no later frame needs an earlier one of a higher layer */
	bool is_second_field;
	bool is_random_access; /* so the multiplexer says */
	bool is_indispensable; /* later frames need it, even those that do not predict from it */
};

/* What a codec remembers between units. Starts as zeroes. */
struct codec_state {
	uint8_t picture_parameters[UNIT_HEAD_SHORT];
	bool awaits_second_field;
	bool is_in_second_field;

	uint8_t frame_number_bits; /* H.264; 0 unless pictures may be fields */
	bool has_colour_planes;

	uint8_t layer_count; /* HEVC; 0 until it is known */
	bool has_nested_layers;
};

enum unit_kind {
	UNIT_OTHER,
	UNIT_PICTURE, /* it begins a frame or a field, and `facts` is now complete */
	UNIT_SLICE,   /* it continues one */
};

struct codec {
	/* By the byte after the start code. */
	bool (*has_long_head)(uint8_t first);
	enum unit_kind (*read)(struct codec_state *state, const uint8_t *unit, size_t length,
			       struct frame_facts *facts);
};

const struct codec *h264_codec(void);
const struct codec *hevc_codec(void);
const struct codec *mpeg2_codec(void);
/* It finds no key frame, so its stream is left alone. */
const struct codec *unknown_codec(void);

bool codec_has_no_long_head(uint8_t first);

/* Later frames may use new parameters, even if they use nothing else of the frame that had them. */
void codec_note_parameters(struct codec_state *state, const uint8_t *unit,
			   struct frame_facts *facts);

#endif
