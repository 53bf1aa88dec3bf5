#include "gstreamer/steering.h"

#include "common/clock.h"
#include "gstreamer/budget.h"
#include "gstreamer/encoder.h"
#include "gstreamer/key_request.h"

#include <gst/base/gstbasesink.h>
#include <math.h>

#define NOTIFIED_CHANGE 0.01

enum {
	PROPERTY_ENCODER = 100, /* clear of those of element.c */
	PROPERTY_MIN_BITRATE,
	PROPERTY_TARGET_BPS,
};

/* From the worker, for one pass. */
struct update {
	unsigned run;
	struct relay_figures figures;
	uint64_t stream_bytes;
	nanos time;
};

struct steering {
	/* The sink's object lock guards these. */
	char *encoder_name;
	unsigned min_bitrate;
	uint64_t target_bps;
	unsigned run; /* odd from a start to its stop */
	bool is_busy; /* a pass is under way, so updates are skipped */

	/* A pass holds this while it uses the rest. */
	GMutex lock;
	struct encoder *encoder;
	struct budget budget;
	struct key_request key_request;
	bool has_looked, has_warned;
};

/* What a pass has to say once it holds no lock. */
struct tidings {
	char *error, *warning;
	bool wants_key_frame;
};

static GObjectGetPropertyFunc get_common_property;
static GObjectSetPropertyFunc set_common_property;
static GParamSpec *target_property;
static GQuark steering_key;

static struct steering *steering_of(void *sink)
{
	return g_object_get_qdata(sink, steering_key);
}

/* ---- A pass ---- */

static char *find_warning(const struct steering *steering, const char *name, uint64_t least)
{
	if (least > steering->budget.most)
		return g_strdup_printf("min-bitrate is above the rate of the encoder '%s', which "
				       "therefore stays; both count in %s",
				       name,
				       encoder_unit(steering->encoder) > 1 ? "kbit/s" : "bit/s");
	if (budget_is_ignored(&steering->budget))
		return g_strdup_printf(
			"the encoder '%s' makes far more than the bit rate that it "
			"is set to; give it a constant bit rate, or a smaller picture",
			name);
	return NULL;
}

static void steer(struct steering *steering, const struct update *update, const char *name,
		  unsigned min_bitrate, struct tidings *tidings)
{
	struct encoder *encoder = steering->encoder;
	const struct encoder_output output = encoder_output(encoder);
	const struct budget_news news = {
		.target = update->figures.target_bps,
		.least = min_bitrate * encoder_unit(encoder),
		.setting = encoder_rate(encoder),
		.stream_bytes = update->stream_bytes,
		.encoder_bytes = output.bytes,
		.key_frames = output.key_frames,
	};
	uint64_t wanted = budget_plan(&steering->budget, &news, update->time);

	if (wanted / encoder_unit(encoder) != news.setting / encoder_unit(encoder)) {
		budget_note_change(&steering->budget, encoder_set_rate(encoder, wanted),
				   output.key_frames, update->time);
		GST_DEBUG("%s: %" PRIu64 " bit/s, of a target of %" PRIu64, name, wanted,
			  news.target);
	}
	if (!steering->has_warned)
		tidings->warning = find_warning(steering, name, news.least);
	steering->has_warned |= tidings->warning != NULL;
}

static struct tidings work(GstElement *sink, const struct update *update)
{
	struct steering *steering = steering_of(sink);
	struct tidings tidings = { 0 };
	unsigned min_bitrate;
	bool is_current;
	char *name;

	g_mutex_lock(&steering->lock);
	GST_OBJECT_LOCK(sink);
	is_current = update->run == steering->run;
	name = g_strdup(steering->encoder_name);
	min_bitrate = steering->min_bitrate;
	GST_OBJECT_UNLOCK(sink);
	if (is_current && name && *name && !steering->has_looked && update->stream_bytes > 0) {
		steering->has_looked = true;
		steering->encoder = encoder_open(sink, name, &tidings.error);
	}
	if (is_current && steering->encoder)
		steer(steering, update, name, min_bitrate, &tidings);
	tidings.wants_key_frame =
		is_current && update->figures.open_flows > 0 &&
		key_request_is_due(&steering->key_request, &update->figures.counters, update->time);
	g_mutex_unlock(&steering->lock);
	g_free(name);
	return tidings;
}

/* As gst_video_event_new_upstream_force_key_unit() makes it, which is not worth a library. */
static void ask_for_key_frame(GstElement *sink)
{
	GstStructure *request = gst_structure_new(
		"GstForceKeyUnit", "running-time", GST_TYPE_CLOCK_TIME, GST_CLOCK_TIME_NONE,
		"all-headers", G_TYPE_BOOLEAN, TRUE, "count", G_TYPE_UINT, 0U, NULL);

	GST_DEBUG_OBJECT(sink, "asking for a key frame");
	(void)gst_pad_push_event(GST_BASE_SINK_PAD(sink),
				 gst_event_new_custom(GST_EVENT_CUSTOM_UPSTREAM, request));
}

static void publish_target(GstElement *sink, const struct update *update)
{
	struct steering *steering = steering_of(sink);
	uint64_t target = update->figures.target_bps;
	bool has_moved;

	GST_OBJECT_LOCK(sink);
	has_moved = update->run == steering->run &&
		    fabs((double)target - (double)steering->target_bps) >
			    NOTIFIED_CHANGE * (double)steering->target_bps;
	if (has_moved)
		steering->target_bps = target;
	GST_OBJECT_UNLOCK(sink);
	if (has_moved)
		g_object_notify_by_pspec(G_OBJECT(sink), target_property);
}

static void run_pass(GstElement *sink, void *update)
{
	struct tidings tidings = work(sink, update);

	if (tidings.error)
		GST_ELEMENT_ERROR(sink, RESOURCE, SETTINGS, ("%s", tidings.error), (NULL));
	if (tidings.warning)
		GST_ELEMENT_WARNING(sink, RESOURCE, SETTINGS, ("%s", tidings.warning), (NULL));
	g_free(tidings.error);
	g_free(tidings.warning);
	publish_target(sink, update); /* first, so that the key frame has the new rate */
	if (tidings.wants_key_frame)
		ask_for_key_frame(sink);
	GST_OBJECT_LOCK(sink);
	steering_of(sink)->is_busy = false;
	GST_OBJECT_UNLOCK(sink);
}

void steering_update(GstElement *sink, const struct relay_figures *figures, uint64_t stream_bytes)
{
	struct steering *steering = steering_of(sink);
	struct update update = { 0, *figures, stream_bytes, clock_now() };
	bool is_wanted;

	GST_OBJECT_LOCK(sink);
	update.run = steering->run;
	is_wanted = steering->run % 2 == 1 && !steering->is_busy;
	steering->is_busy |= is_wanted;
	GST_OBJECT_UNLOCK(sink);
	if (is_wanted)
		gst_element_call_async(sink, run_pass, g_memdup2(&update, sizeof(update)), g_free);
}

/* ---- Starting and stopping ---- */

void steering_start(GstElement *sink)
{
	GST_OBJECT_LOCK(sink);
	steering_of(sink)->run |= 1;
	GST_OBJECT_UNLOCK(sink);
}

void steering_stop(GstElement *sink)
{
	struct steering *steering = steering_of(sink);
	const struct budget *budget = &steering->budget;

	GST_OBJECT_LOCK(sink);
	steering->run += steering->run % 2;
	steering->target_bps = 0;
	GST_OBJECT_UNLOCK(sink);
	g_mutex_lock(&steering->lock);
	if (steering->encoder && budget->setting != budget->most &&
	    encoder_rate(steering->encoder) == budget->setting)
		(void)encoder_set_rate(steering->encoder, budget->most);
	g_clear_pointer(&steering->encoder, encoder_close);
	steering->budget = (struct budget){ 0 };
	steering->key_request = (struct key_request){ 0 };
	steering->has_looked = steering->has_warned = false;
	g_mutex_unlock(&steering->lock);
}

/* ---- Properties ---- */

static void get_property(GObject *sink, guint id, GValue *value, GParamSpec *spec)
{
	const struct steering *steering = steering_of(sink);

	if (id < PROPERTY_ENCODER) {
		get_common_property(sink, id, value, spec);
		return;
	}
	GST_OBJECT_LOCK(sink);
	if (id == PROPERTY_ENCODER)
		g_value_set_string(value, steering->encoder_name);
	else if (id == PROPERTY_MIN_BITRATE)
		g_value_set_uint(value, steering->min_bitrate);
	else
		g_value_set_uint64(value, steering->target_bps);
	GST_OBJECT_UNLOCK(sink);
}

static void set_property(GObject *sink, guint id, const GValue *value, GParamSpec *spec)
{
	struct steering *steering = steering_of(sink);
	bool is_refused;

	if (id < PROPERTY_ENCODER) {
		set_common_property(sink, id, value, spec);
		return;
	}
	GST_OBJECT_LOCK(sink);
	is_refused = id == PROPERTY_ENCODER && steering->run % 2 == 1;
	if (id == PROPERTY_MIN_BITRATE) {
		steering->min_bitrate = g_value_get_uint(value);
	} else if (!is_refused) {
		g_free(steering->encoder_name);
		steering->encoder_name = g_value_dup_string(value);
	}
	GST_OBJECT_UNLOCK(sink);
	if (is_refused)
		g_warning("%s: the encoder cannot change while the element runs",
			  GST_OBJECT_NAME(sink));
}

void steering_init_class(GObjectClass *class)
{
	get_common_property = class->get_property;
	set_common_property = class->set_property;
	steering_key = g_quark_from_static_string("dccp-steering");
	class->get_property = get_property;
	class->set_property = set_property;
	g_object_class_install_property(
		class, PROPERTY_ENCODER,
		g_param_spec_string(
			"encoder", "Encoder",
			"The name of an element whose bit rate is to follow the path", NULL,
			G_PARAM_READWRITE | G_PARAM_STATIC_STRINGS | GST_PARAM_MUTABLE_READY));
	g_object_class_install_property(
		class, PROPERTY_MIN_BITRATE,
		g_param_spec_uint("min-bitrate", "Least bit rate",
				  "The least that the encoder is set to, in the encoder's own unit "
				  "(0 = a twentieth of the rate that it started with)",
				  0, G_MAXUINT, 0,
				  G_PARAM_READWRITE | G_PARAM_STATIC_STRINGS |
					  GST_PARAM_MUTABLE_PLAYING));
	target_property = g_param_spec_uint64(
		"target-bps", "Target rate",
		"The rate that the whole stream should have now, in bit/s (0 = not known)", 0,
		G_MAXUINT64, 0, G_PARAM_READABLE | G_PARAM_STATIC_STRINGS);
	g_object_class_install_property(class, PROPERTY_TARGET_BPS, target_property);
}

static void free_steering(void *argument)
{
	struct steering *steering = argument;

	g_mutex_clear(&steering->lock);
	g_free(steering->encoder_name);
	g_free(steering);
}

void steering_init(GstElement *sink)
{
	struct steering *steering = g_new0(struct steering, 1);

	g_mutex_init(&steering->lock);
	g_object_set_qdata_full(G_OBJECT(sink), steering_key, steering, free_steering);
}
