#include "gstreamer/encoder.h"

#include "common/macros.h"

#include <stdatomic.h>

#define KILOBIT 1000
/* Live video is faster than this many bit/s, and slower than this many kbit/s. */
#define UNIT_DIVIDE 100000

/* The probe has a reference of its own, since it may still be running when it is removed. */
struct meter {
	_Atomic uint64_t bytes, key_frames;
};

struct encoder {
	GstElement *element;
	GParamSpec *property;
	uint64_t unit;
	GstPad *pad;
	gulong probe;
	struct meter *meter;
};

/* ---- The property ---- */

static GParamSpec *find_property(GstElement *element)
{
	static const char *const names[] = { "bitrate", "target-bitrate", "bps" };

	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		GParamSpec *spec =
			g_object_class_find_property(G_OBJECT_GET_CLASS(element), names[i]);

		if (spec && (spec->flags & G_PARAM_READWRITE) == G_PARAM_READWRITE &&
		    spec->value_type >= G_TYPE_INT && spec->value_type <= G_TYPE_UINT64)
			return spec;
	}
	return NULL;
}

static uint64_t read_property(const struct encoder *encoder)
{
	GValue value = G_VALUE_INIT;

	g_value_init(&value, G_TYPE_INT64);
	g_object_get_property(G_OBJECT(encoder->element), encoder->property->name, &value);
	return (uint64_t)MAX(g_value_get_int64(&value), 0);
}

static void write_property(struct encoder *encoder, uint64_t number)
{
	GValue wide = G_VALUE_INIT, value = G_VALUE_INIT;

	g_value_set_uint64(g_value_init(&wide, G_TYPE_UINT64), number);
	(void)g_value_transform(&wide, g_value_init(&value, encoder->property->value_type));
	(void)g_param_value_validate(encoder->property, &value); /* brings it into range */
	g_object_set_property(G_OBJECT(encoder->element), encoder->property->name, &value);
}

static bool says(GParamSpec *property, const char *pattern)
{
	const char *blurb = g_param_spec_get_blurb(property);

	return blurb && g_regex_match_simple(pattern, blurb, G_REGEX_CASELESS, 0);
}

/* GStreamer has no convention for the unit, but nearly every description states it. */
static uint64_t find_unit(GParamSpec *property, uint64_t number)
{
	if (says(property, "\\b(kbit|kbps|kb/s|kilobit)"))
		return KILOBIT;
	return says(property, "\\b(bits?|bps)\\b(?![ -]rate)") || number >= UNIT_DIVIDE ? 1
											: KILOBIT;
}

/* vp8enc lacks the flag and takes a change. avenc_* lack it too, and keep their old value. */
static bool takes_changes(struct encoder *encoder, uint64_t number)
{
	bool has_changed;

	if (encoder->property->flags & GST_PARAM_MUTABLE_PLAYING)
		return true;
	write_property(encoder, number - 1);
	has_changed = read_property(encoder) != number;
	write_property(encoder, number);
	return has_changed;
}

/* Returns why it cannot be steered, or NULL. */
static const char *examine(struct encoder *encoder)
{
	uint64_t number;

	encoder->property = find_property(encoder->element);
	if (!encoder->property)
		return "it has no property bitrate, target-bitrate or bps";
	encoder->pad = gst_element_get_static_pad(encoder->element, "src");
	if (!encoder->pad)
		return "it has no pad called src";
	number = read_property(encoder);
	if (number == 0)
		return "its bit rate is automatic, so set that to the most that it may use";
	if (!takes_changes(encoder, number))
		return "it ignores a new bit rate while it runs";
	encoder->unit = find_unit(encoder->property, number);
	return NULL;
}

/* ---- Its output ---- */

static gboolean count_buffer(GstBuffer **buffer, guint index, void *argument)
{
	struct meter *meter = argument;

	(void)index;
	meter->bytes += gst_buffer_get_size(*buffer);
	meter->key_frames += !GST_BUFFER_FLAG_IS_SET(*buffer, GST_BUFFER_FLAG_DELTA_UNIT);
	return TRUE;
}

static GstPadProbeReturn on_output(GstPad *pad, GstPadProbeInfo *info, void *meter)
{
	GstBuffer *buffer = info->data;

	(void)pad;
	if (info->type & GST_PAD_PROBE_TYPE_BUFFER_LIST)
		(void)gst_buffer_list_foreach(info->data, count_buffer, meter);
	else
		(void)count_buffer(&buffer, 0, meter);
	return GST_PAD_PROBE_OK;
}

/* ---- For the sink ---- */

static GstElement *find_element(GstElement *sink, const char *name)
{
	GstObject *parent = gst_object_get_parent(GST_OBJECT(sink));
	GstElement *element =
		GST_IS_BIN(parent) ? gst_bin_get_by_name_recurse_up(GST_BIN(parent), name) : NULL;

	gst_clear_object(&parent);
	return element;
}

struct encoder *encoder_open(GstElement *sink, const char *name, char **problem)
{
	struct encoder *encoder = g_new0(struct encoder, 1);
	const char *why = "the pipeline has no element of that name; give the encoder a name=";

	encoder->meter = g_atomic_rc_box_new0(struct meter);
	encoder->element = find_element(sink, name);
	if (encoder->element)
		why = examine(encoder);
	if (why) {
		*problem = g_strdup_printf("cannot steer the encoder '%s': %s", name, why);
		encoder_close(encoder);
		return NULL;
	}
	encoder->probe = gst_pad_add_probe(
		encoder->pad, GST_PAD_PROBE_TYPE_BUFFER | GST_PAD_PROBE_TYPE_BUFFER_LIST, on_output,
		g_atomic_rc_box_acquire(encoder->meter), g_atomic_rc_box_release);
	return encoder;
}

void encoder_close(struct encoder *encoder)
{
	if (encoder->probe)
		gst_pad_remove_probe(encoder->pad, encoder->probe);
	gst_clear_object(&encoder->pad);
	gst_clear_object(&encoder->element);
	g_atomic_rc_box_release(encoder->meter);
	g_free(encoder);
}

uint64_t encoder_unit(const struct encoder *encoder)
{
	return encoder->unit;
}

uint64_t encoder_rate(const struct encoder *encoder)
{
	return read_property(encoder) * encoder->unit;
}

uint64_t encoder_set_rate(struct encoder *encoder, uint64_t bps)
{
	write_property(encoder, max_u64(bps / encoder->unit, 1)); /* 0 would mean automatic */
	return encoder_rate(encoder);
}

struct encoder_output encoder_output(const struct encoder *encoder)
{
	return (struct encoder_output){ encoder->meter->bytes, encoder->meter->key_frames };
}
