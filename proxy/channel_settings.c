/*
 * The options of a relay's socket, and what the two ends agree on in SETTINGS frames.
 *
 * The caller's settings ride in every packet until they are answered. So whatever is lost, they
 * reach the listener no later than the first datagram. Only a caller with no data needs a timer.
 */
#include "proxy/channel_internal.h"

#include "common/macros.h"

/*
 * A Request is repeated after one second, then after two more (RFC 4340 8.1.1). A new attempt in
 * place of the second repeat keeps a returning peer from waiting more than a second, and the
 * keepalive does the same for an open connection.
 */
#define CONNECT_TIMEOUT_MS 2000
#define KEEPALIVE_MS 1000
#define PEER_TIMEOUT_MS 10000

#define QUESTION_INTERVAL (250 * MILLISECOND)

/* The daemon's queue holds `latency` of a 250 Mbit/s stream. Past that, the backlog takes over. */
#define QUEUE_BYTES_PER_MS (250000 / 8)
#define QUEUE_MIN_BYTES (UINT64_C(256) * 1024)
#define QUEUE_MAX_BYTES (UINT64_C(16) * 1024 * 1024)

uint32_t channel_own_latency_ms(const struct relay_config *config)
{
	return config->latency_ms ? config->latency_ms : LATENCY_DEFAULT_MS;
}

static int64_t queue_size(uint64_t latency_ms)
{
	return (int64_t)clamp_u64(latency_ms * QUEUE_BYTES_PER_MS, QUEUE_MIN_BYTES,
				  QUEUE_MAX_BYTES);
}

static uint32_t default_service(const struct relay_config *config)
{
	if (config->is_plain)
		return 0;
	return config->credentials ? FRAMING_SERVICE_DTLS : FRAMING_SERVICE;
}

static bool prepare_for_repair(struct dccp_socket *socket)
{
	return dccp_set_option(socket, DCCP_OPT_EVENTS, DCCP_EVENT_BIT(DCCP_EVENT_DELIVERY)) == 0 &&
	       dccp_set_option(socket, DCCP_OPT_QUEUE_POLICY, DCCP_QUEUE_PRIORITY) == 0;
}

struct dccp_socket *channel_socket(const struct relay_config *config)
{
	struct dccp_socket *socket = dccp_open(DCCP_NONBLOCK);
	int64_t queue = queue_size(channel_own_latency_ms(config));

	if (!socket)
		return NULL;
	if (dccp_set_option(socket, DCCP_OPT_SERVICE, default_service(config)) < 0 ||
	    dccp_set_option(socket, DCCP_OPT_CONNECT_TIMEOUT, CONNECT_TIMEOUT_MS) < 0 ||
	    dccp_set_option(socket, DCCP_OPT_KEEPALIVE, KEEPALIVE_MS) < 0 ||
	    dccp_set_option(socket, DCCP_OPT_PEER_TIMEOUT, PEER_TIMEOUT_MS) < 0 ||
	    dccp_set_option(socket, DCCP_OPT_SEND_QUEUE, queue) < 0 ||
	    dccp_url_apply(config->dccp.url, socket) < 0 ||
	    (config->repair == CHOICE_ON && !prepare_for_repair(socket))) {
		dccp_close(socket);
		return NULL;
	}
	return socket;
}

void channel_begin_settings(struct channel *channel, nanos now)
{
	struct session *session = &channel->session;

	session->is_repairing = channel->group->config->repair == CHOICE_ON;
	session->receive_latency = channel->latency;
	session->next_question = now;
}

struct settings channel_own_settings(const struct channel *channel)
{
	struct settings settings = { .latency_ms = (uint32_t)(channel->latency / MILLISECOND) };

	if (channel_is_caller(channel)) {
		settings.repair = channel->group->config->repair;
	} else {
		settings.is_answer = true;
		settings.repair = channel->session.is_repairing ? CHOICE_ON : CHOICE_OFF;
	}
	return settings;
}

static void follow_latency(struct channel *channel, uint64_t latency_ms)
{
	struct dccp_socket *socket = channel->session.socket;
	int64_t size;

	channel->session.receive_latency = latency_ms * MILLISECOND;
	if (channel_is_caller(channel) || channel->latency == latency_ms * MILLISECOND)
		return;
	channel->latency = latency_ms * MILLISECOND;
	/* A size from the URL stays. If resizing fails, the backlog makes up for it. */
	if (dccp_get_option(socket, DCCP_OPT_SEND_QUEUE, &size) == 0 &&
	    size == queue_size(LATENCY_DEFAULT_MS))
		(void)dccp_set_option(socket, DCCP_OPT_SEND_QUEUE, queue_size(latency_ms));
}

static void follow(struct channel *channel, const struct settings *settings)
{
	const struct relay_config *config = channel->group->config;
	struct session *session = &channel->session;

	if (!config->latency_ms && settings->latency_ms)
		follow_latency(channel, min_u64(settings->latency_ms, LATENCY_MAX_MS));
	if (settings->repair == CHOICE_ON && !session->is_repairing)
		session->is_repairing = prepare_for_repair(session->socket);
	else if (settings->repair == CHOICE_OFF ||
		 (settings->repair == CHOICE_UNSTATED && settings->is_answer))
		session->is_repairing = false;
}

bool channel_take_settings(struct channel *channel, const struct settings *settings)
{
	if (settings->is_answer != channel_is_caller(channel))
		return false;
	if (!channel->session.heard_settings)
		follow(channel, settings);
	channel->session.heard_settings = true;
	return !settings->is_answer;
}

void channel_send_settings(struct channel *channel, nanos now)
{
	const struct settings settings = channel_own_settings(channel);
	uint8_t bytes[FRAMING_HEADER_SIZE + FRAME_SETTINGS_MAX_SIZE];
	struct dccp_message packet = { .data = bytes,
				       .deadline =
					       now + max_u64(channel->latency, QUESTION_INTERVAL) };

	channel->session.next_question = now + QUESTION_INTERVAL;
	/* Between two fragments, it would be what the second is joined to. */
	if (channel->state != CHANNEL_OPEN || channel->backlog.first_sent > 0)
		return;
	packet.length = frame_write_header(bytes);
	packet.length += frame_write_settings(bytes + packet.length, &settings);
	(void)channel_transmit(channel, &packet, 1);
}

nanos channel_question_time(const struct channel *channel)
{
	const struct session *session = &channel->session;

	if (channel->state != CHANNEL_OPEN || !channel_is_caller(channel) ||
	    channel->group->config->is_plain || session->heard_settings ||
	    session->packer.next_sequence != 0)
		return NEVER;
	return session->next_question;
}
