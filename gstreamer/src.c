/* dccpsrc: a live source, with a buffer for each datagram of one stream at a time. */
#include "gstreamer/element.h"

#include "common/clock.h"
#include "common/macros.h"

#include <gst/base/gstpushsrc.h>

/* Against the limit, a buffer costs this much more than its bytes. */
#define BUFFER_COST 256

struct src_session {
	struct session common;
	GQueue queue; /* of buffers, whose offsets say when they came, by clock_now() */
	size_t queued_cost;
	bool awaits_room; /* the worker wants to know when the queue has shrunk */
	bool is_at_end;
	nanos latency;

	/* The worker's, of the present stream. */
	struct relay_flow *flow;
	bool is_continuous, has_dropped, has_ended, is_whole, is_confirmed;
};

static GstBaseSrcClass *parent_class;

/* ---- The worker ---- */

static void deliver(struct relay_flow *flow, const uint8_t *bytes, size_t length)
{
	struct src_session *session = session_of(flow->relay);
	struct counters *counters = &flow->relay->group.counters;
	GstBuffer *buffer = gst_buffer_new_memdup(bytes, length);
	bool has_room;

	GST_BUFFER_OFFSET(buffer) = clock_now();
	if (!session->is_continuous)
		GST_BUFFER_FLAG_SET(buffer, GST_BUFFER_FLAG_DISCONT);
	g_mutex_lock(&session->common.lock);
	has_room = session->queued_cost + length + BUFFER_COST <= SESSION_QUEUE_LIMIT;
	if (has_room) {
		session->queued_cost += length + BUFFER_COST;
		g_queue_push_tail(&session->queue, buffer);
	}
	g_mutex_unlock(&session->common.lock);
	session->is_continuous = has_room;
	if (has_room) {
		counters->udp_out++;
		counters->udp_out_bytes += length;
		return;
	}
	gst_buffer_unref(buffer);
	counters->dropped.output_failed++;
	if (!session->has_dropped)
		relay_warn(flow->relay, "%s: the pipeline is too slow, so datagrams are dropped",
			   flow->name);
	session->has_dropped = true;
}

/* The sender may raise the latency, as it does for video. A file has none. */
static void delivered(struct relay_flow *flow)
{
	struct src_session *session = session_of(flow->relay);
	nanos latency = flow->carries_file ? 0 : channel_status(&flow->channel).receive_latency;
	GstElement *element = NULL;
	bool has_grown;

	g_mutex_lock(&session->common.lock);
	has_grown = latency > session->latency;
	session->latency = max_u64(session->latency, latency);
	g_cond_broadcast(&session->common.changed);
	g_mutex_unlock(&session->common.lock);
	if (has_grown)
		element = session_element(&session->common);
	if (!element)
		return;
	(void)gst_element_post_message(element, gst_message_new_latency(GST_OBJECT(element)));
	gst_object_unref(element);
}

static size_t room(struct relay_flow *flow)
{
	struct src_session *session = session_of(flow->relay);
	size_t free_cost;

	g_mutex_lock(&session->common.lock);
	free_cost = SESSION_QUEUE_LIMIT - session->queued_cost;
	session->awaits_room |= free_cost < SESSION_QUEUE_LIMIT / 2;
	g_mutex_unlock(&session->common.lock);
	return free_cost / (FILE_DATAGRAM_SIZE + BUFFER_COST);
}

/* The sender is told of the end once the pipeline has taken everything. */
static void on_woken(struct session *common)
{
	struct src_session *session = (struct src_session *)common;
	bool is_empty;

	if (!session->flow)
		return;
	g_mutex_lock(&common->lock);
	is_empty = g_queue_is_empty(&session->queue);
	session->awaits_room |= session->has_ended && !is_empty;
	g_mutex_unlock(&common->lock);
	if (session->has_ended && is_empty && !session->is_confirmed) {
		session->is_confirmed = true;
		channel_confirm(&session->flow->channel, session->is_whole, clock_now());
	} else {
		channel_flush(&session->flow->channel, clock_now());
	}
}

static void stream_moved(struct relay_flow *flow)
{
	struct src_session *session = session_of(flow->relay);
	enum stream_fate fate = channel_stream(&flow->channel).received;

	if (session->flow != flow || session->has_ended || fate == STREAM_GOES_ON)
		return;
	session->has_ended = true;
	session->is_whole = fate == STREAM_WHOLE && !session->has_dropped;
	on_woken(&session->common);
}

/* A live stream that is cut off may come back, but a file cannot. */
static void forget(struct relay_flow *flow)
{
	struct src_session *session = session_of(flow->relay);

	if (session->flow != flow)
		return;
	session->flow = NULL;
	if (flow->carries_file && !(session->has_ended && session->is_whole))
		session_fail(&session->common, GST_RESOURCE_ERROR_READ,
			     "the file did not arrive whole");
	else if (session->has_ended && !session->is_whole)
		relay_warn(flow->relay, "%s: the stream did not arrive whole", flow->name);
	session_report(&session->common);
	g_mutex_lock(&session->common.lock);
	session->is_at_end |= session->has_ended;
	g_cond_broadcast(&session->common.changed);
	g_mutex_unlock(&session->common.lock);
}

static void disconnected(struct relay_flow *flow, const char *why)
{
	session_judge_refusal(flow, why);
	forget(flow);
}

static const char *admit(struct relay_flow *flow)
{
	struct src_session *session = session_of(flow->relay);

	if (session->flow)
		forget(session->flow); /* it is idle, and about to lose its place */
	session->flow = flow;
	session->is_continuous = session->has_dropped = session->has_ended = session->is_confirmed =
		false;
	return NULL;
}

static void release(struct session *common)
{
	g_queue_clear_full(&((struct src_session *)common)->queue,
			   (GDestroyNotify)gst_mini_object_unref);
}

static const struct end_type outlet = {
	.admit = admit,
	.deliver = deliver,
	.delivered = delivered,
	.room = room,
	.stream_moved = stream_moved,
	.disconnected = disconnected,
	.forget = forget,
};

static const struct session_type src_type = {
	.size = sizeof(struct src_session),
	.end = &outlet,
	.woken = on_woken,
	.release = release,
};

/* ---- The streaming thread ---- */

/* Its time is the running time at which it came, however long it has been queued. */
static void stamp(GstElement *element, GstBuffer *buffer)
{
	GstClockTime running = gst_element_get_current_running_time(element);
	nanos age = clock_now() - GST_BUFFER_OFFSET(buffer);

	GST_BUFFER_OFFSET(buffer) = GST_BUFFER_OFFSET_NONE;
	if (GST_CLOCK_TIME_IS_VALID(running))
		GST_BUFFER_PTS(buffer) = GST_BUFFER_DTS(buffer) = running - min_u64(running, age);
}

/* With the lock. */
static GstBuffer *take_first(struct src_session *session)
{
	GstBuffer *buffer = g_queue_pop_head(&session->queue);

	session->queued_cost -= gst_buffer_get_size(buffer) + BUFFER_COST;
	if (session->awaits_room && session->queued_cost < SESSION_QUEUE_LIMIT / 4) {
		session->awaits_room = false;
		session_wake_locked(&session->common);
	}
	return buffer;
}

static GstFlowReturn create(GstPushSrc *src, GstBuffer **buffer)
{
	struct session *common = element_state(src)->session;
	struct src_session *session = (struct src_session *)common;
	GstFlowReturn result = GST_FLOW_OK;

	g_mutex_lock(&common->lock);
	while (!common->is_flushing && !common->has_failed && !session->is_at_end &&
	       g_queue_is_empty(&session->queue))
		g_cond_wait(&common->changed, &common->lock);
	/* After a failure the task just pauses: GstBaseSrc would add an error and an EOS. */
	if (common->is_flushing || common->has_failed)
		result = GST_FLOW_FLUSHING;
	else if (g_queue_is_empty(&session->queue))
		result = GST_FLOW_EOS;
	else
		*buffer = take_first(session);
	g_mutex_unlock(&common->lock);
	if (result == GST_FLOW_OK)
		stamp(GST_ELEMENT(src), *buffer);
	return result;
}

/* ---- Other threads ---- */

/* A repair delays what follows it by up to `latency`, so the pipeline must buffer that much. */
static gboolean query(GstBaseSrc *src, GstQuery *query)
{
	struct src_session *session;
	nanos latency = 0;

	if (GST_QUERY_TYPE(query) != GST_QUERY_LATENCY)
		return parent_class->query(src, query);
	GST_OBJECT_LOCK(src);
	session = (struct src_session *)element_state(src)->session;
	if (session) {
		g_mutex_lock(&session->common.lock);
		latency = max_u64(session->latency, session->common.own_latency);
		g_mutex_unlock(&session->common.lock);
	}
	GST_OBJECT_UNLOCK(src);
	gst_query_set_latency(query, TRUE, latency, GST_CLOCK_TIME_NONE);
	return TRUE;
}

static gboolean start(GstBaseSrc *src)
{
	if (!element_start(src))
		return FALSE;
	session_wake(element_state(src)->session);
	return TRUE;
}

static void init(GstElement *element)
{
	gst_base_src_set_live(GST_BASE_SRC(element), TRUE);
	gst_base_src_set_format(GST_BASE_SRC(element), GST_FORMAT_TIME);
}

static void init_class(GstElementClass *element)
{
	GstBaseSrcClass *class = GST_BASE_SRC_CLASS(element);

	parent_class = g_type_class_peek_parent(class);
	gst_element_class_set_static_metadata(
		element, "DCCP source", "Source/Network",
		"Receives a stream over DCCP, from dccpsink or dccp-proxy", "The dccpd project");
	class->start = start;
	class->stop = (gboolean(*)(GstBaseSrc *))element_stop;
	class->unlock = (gboolean(*)(GstBaseSrc *))element_unlock;
	class->unlock_stop = (gboolean(*)(GstBaseSrc *))element_unlock_stop;
	class->query = query;
	GST_PUSH_SRC_CLASS(class)->create = create;
}

GType dccp_src_register_type(void)
{
	return element_register_type(GST_TYPE_PUSH_SRC, "GstDccpSrc", &src_type, init_class, init);
}
