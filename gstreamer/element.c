#include "gstreamer/element.h"

#include "common/macros.h"

enum {
	PROPERTY_URI = 1,
	PROPERTY_STATS,
};

/* The two classes have different parents, so what they share is kept beside them. */
static struct element_kind {
	GType type;
	const struct session_type *session;
	void (*class_init)(GstElementClass *class);
	void (*init)(GstElement *element);
	GObjectClass *parent;
	guint state_offset;
} kinds[2];

static const struct element_kind *kind_of(GType type)
{
	return &kinds[kinds[1].type && g_type_is_a(type, kinds[1].type)];
}

struct element_state *element_state(void *element)
{
	return G_STRUCT_MEMBER_P(element, kind_of(G_OBJECT_TYPE(element))->state_offset);
}

/* ---- The session ---- */

gboolean element_start(void *element)
{
	struct element_state *state = element_state(element);
	char *uri = gst_uri_handler_get_uri(element);
	struct session *session =
		session_new(kind_of(G_OBJECT_TYPE(element))->session, element, uri);

	g_free(uri);
	GST_OBJECT_LOCK(element);
	state->session = session;
	GST_OBJECT_UNLOCK(element);
	return session != NULL;
}

gboolean element_stop(void *element)
{
	struct element_state *state = element_state(element);

	GST_OBJECT_LOCK(element);
	g_clear_pointer(&state->session, session_close);
	GST_OBJECT_UNLOCK(element);
	return TRUE;
}

static gboolean set_flushing(void *element, bool is_flushing)
{
	GST_OBJECT_LOCK(element);
	if (element_state(element)->session)
		session_set_flushing(element_state(element)->session, is_flushing);
	GST_OBJECT_UNLOCK(element);
	return TRUE;
}

gboolean element_unlock(void *element)
{
	return set_flushing(element, true);
}

gboolean element_unlock_stop(void *element)
{
	return set_flushing(element, false);
}

/* ---- The URI ---- */

static GstURIType uri_type(GType type)
{
	return kind_of(type)->session->is_sink ? GST_URI_SINK : GST_URI_SRC;
}

static const char *const *uri_protocols(GType type)
{
	static const char *const protocols[] = { "dccp", "dccp+udp", "dccp+direct", NULL };

	(void)type;
	return protocols;
}

static char *get_uri(GstURIHandler *element)
{
	char *uri;

	GST_OBJECT_LOCK(element);
	uri = g_strdup(element_state(element)->uri);
	GST_OBJECT_UNLOCK(element);
	return uri;
}

static bool store_uri(void *element, const char *uri)
{
	struct element_state *state = element_state(element);
	bool is_stopped;

	GST_OBJECT_LOCK(element);
	is_stopped = !state->session;
	if (is_stopped) {
		g_free(state->uri);
		state->uri = g_strdup(uri);
	}
	GST_OBJECT_UNLOCK(element);
	return is_stopped;
}

#define IS_RUNNING "the URI cannot change while the element runs"

static gboolean set_uri(GstURIHandler *element, const char *uri, GError **error)
{
	char problem[PROBLEM_SIZE];

	if (!session_check_uri(kind_of(G_OBJECT_TYPE(element))->session, uri, problem))
		g_set_error_literal(error, GST_URI_ERROR, GST_URI_ERROR_BAD_URI, problem);
	else if (!store_uri(element, uri))
		g_set_error_literal(error, GST_URI_ERROR, GST_URI_ERROR_BAD_STATE, IS_RUNNING);
	else
		return TRUE;
	return FALSE;
}

static void init_uri_handler(void *interface, void *unused)
{
	GstURIHandlerInterface *handler = interface;

	(void)unused;
	handler->get_type = uri_type;
	handler->get_protocols = uri_protocols;
	handler->get_uri = get_uri;
	handler->set_uri = set_uri;
}

/* ---- Properties ---- */

static void put_figure(GstStructure *stats, const char *prefix, const char *name, uint64_t value)
{
	char *field = g_strdelimit(g_strconcat(prefix, name, NULL), "_", '-');

	gst_structure_set(stats, field, G_TYPE_UINT64, (guint64)value, NULL);
	g_free(field);
}

static GstStructure *make_stats(void *element)
{
	static const char *const prefixes[] = { [COUNTERS_TRAFFIC] = "",
						[COUNTERS_DROPPED] = "dropped-datagrams-",
						[COUNTERS_DROPPED_PACKETS] = "dropped-packets-" };
	GstStructure *stats = gst_structure_new_empty("application/x-dccp-statistics");
	struct relay_figures figures = { 0 };
	struct session *session;

	GST_OBJECT_LOCK(element);
	session = element_state(element)->session;
	if (session) {
		g_mutex_lock(&session->lock);
		figures = session->figures;
		g_mutex_unlock(&session->lock);
	}
	GST_OBJECT_UNLOCK(element);
	put_figure(stats, "", "open-flows", figures.open_flows);
	put_figure(stats, "", "allowed-bps", figures.allowed_bps);
	put_figure(stats, "", "target-bps", figures.target_bps);
	put_figure(stats, "", "rtt-us", figures.rtt_us);
	put_figure(stats, "", "queue-delay-us", figures.queue_delay_us);
	for (unsigned group = 0; group < ARRAY_SIZE(prefixes); group++) {
		const struct figures counters = counters_list(&figures.counters, group);

		for (const struct figure *at = counters.list; at->name; at++)
			put_figure(stats, prefixes[group], at->name, at->value);
	}
	return stats;
}

static void get_property(GObject *element, guint id, GValue *value, GParamSpec *spec)
{
	(void)spec;
	if (id == PROPERTY_URI)
		g_value_take_string(value, get_uri(GST_URI_HANDLER(element)));
	else
		g_value_take_boxed(value, make_stats(element));
}

/* A property cannot be refused, so a bad URI is reported when the element starts. */
static void set_property(GObject *element, guint id, const GValue *value, GParamSpec *spec)
{
	(void)id, (void)spec;
	if (!store_uri(element, g_value_get_string(value)))
		g_warning("%s: " IS_RUNNING, GST_OBJECT_NAME(element));
}

/* ---- The class ---- */

static void finalize(GObject *element)
{
	g_free(element_state(element)->uri);
	kind_of(G_OBJECT_TYPE(element))->parent->finalize(element);
}

static void init_class(void *class, void *data)
{
	struct element_kind *kind = data;
	bool is_sink = kind->session->is_sink;
	GObjectClass *object = class;
	GstCaps *any = gst_caps_new_any();

	kind->parent = g_type_class_peek_parent(class);
	object->get_property = get_property;
	object->set_property = set_property;
	object->finalize = finalize;
	g_object_class_install_property(
		object, PROPERTY_URI,
		g_param_spec_string(
			"uri", "URI", "A DCCP URL of dccp-proxy(1), with any of its keys", NULL,
			G_PARAM_READWRITE | G_PARAM_STATIC_STRINGS | GST_PARAM_MUTABLE_READY));
	g_object_class_install_property(
		object, PROPERTY_STATS,
		g_param_spec_boxed("stats", "Statistics", "The relay's figures and counters",
				   GST_TYPE_STRUCTURE, G_PARAM_READABLE | G_PARAM_STATIC_STRINGS));
	gst_element_class_add_pad_template(
		class,
		gst_pad_template_new(is_sink ? "sink" : "src", is_sink ? GST_PAD_SINK : GST_PAD_SRC,
				     GST_PAD_ALWAYS, any));
	gst_caps_unref(any);
	kind->class_init(class);
}

static void init_instance(GTypeInstance *element, void *class)
{
	const struct element_kind *kind = kind_of(G_TYPE_FROM_CLASS(class));

	kind->init((GstElement *)element);
}

GType element_register_type(GType parent, const char *name, const struct session_type *type,
			    void (*class_init)(GstElementClass *class),
			    void (*init)(GstElement *element))
{
	static const GInterfaceInfo uri_handler = { .interface_init = init_uri_handler };
	struct element_kind *kind = &kinds[type->is_sink];
	GTypeInfo info = { .class_init = init_class,
			   .class_data = kind,
			   .instance_init = init_instance };
	GTypeQuery inherited;

	g_type_query(parent, &inherited);
	info.class_size = (guint16)inherited.class_size;
	info.instance_size = (guint16)(inherited.instance_size + sizeof(struct element_state));
	*kind = (struct element_kind){ .session = type,
				       .class_init = class_init,
				       .init = init,
				       .state_offset = inherited.instance_size };
	kind->type = g_type_register_static(parent, name, &info, 0);
	g_type_add_interface_static(kind->type, GST_TYPE_URI_HANDLER, &uri_handler);
	return kind->type;
}
