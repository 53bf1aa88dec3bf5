#include "proxy/carrier/direct/direct.h"

/*
 * The relay takes letters once they fill the first part, which stays in the processor's cache. The
 * rest is for the delivery reports of one large acknowledgement, and is not touched otherwise.
 */
#define USUAL_BYTES (256 * 1024L)
#define MOST_BYTES (8L * 1024 * 1024)
#define MOST_LETTERS (MOST_BYTES / sizeof(struct letter))

struct letter {
	STAILQ_ENTRY(letter) link;
	uint32_t length;
	uint32_t flags;
	uint8_t bytes[];
};

bool news_init(struct station *station)
{
	TAILQ_INIT(&station->with_news);
	return batch_init(&station->letters, MOST_LETTERS, MOST_BYTES);
}

bool news_is_piling_up(const struct station *station)
{
	return station->letters.used >= USUAL_BYTES;
}

/* ---- From the core ---- */

void news_post(struct direct_connection *connection, unsigned news)
{
	connection->news |= news;
	if (connection->has_news)
		return;
	connection->has_news = true;
	TAILQ_INSERT_TAIL(&connection->station->with_news, connection, among_news);
	station_wake(connection->station);
}

void news_forget(struct direct_connection *connection)
{
	if (connection->has_news)
		TAILQ_REMOVE(&connection->station->with_news, connection, among_news);
	connection->has_news = false;
}

static bool post_letter(struct direct_connection *connection, const void *bytes, size_t length,
			uint32_t flags)
{
	struct batch *letters = &connection->station->letters;
	struct letter *letter;

	if (connection->is_closed || !batch_room(letters, sizeof(*letter) + length))
		return false;
	letter = batch_add(letters, sizeof(*letter) + length);
	*letter = (struct letter){ .length = (uint32_t)length, .flags = flags };
	if (length > 0)
		memcpy(letter->bytes, bytes, length);
	STAILQ_INSERT_TAIL(&connection->letters, letter, link);
	news_post(connection, 0);
	return true;
}

static void on_opened(void *owner)
{
	struct direct_connection *connection = owner;

	connection->was_open = true;
	news_post(connection, NEWS_OPENED);
}

static enum delivery on_datagram(void *owner, const uint8_t *data, size_t length, uint32_t flags)
{
	return post_letter(owner, data, length, flags) ? DELIVERY_TAKEN : DELIVERY_NO_ROOM;
}

static void on_writable(void *owner)
{
	news_post(owner, NEWS_WRITABLE);
}

/* A report that finds no room is lost, as at dccpd. The engine's own expiry covers that. */
static void on_event(void *owner, const struct dccp_event *event)
{
	struct direct_connection *connection = owner;

	if (options_want_event(conn_options(connection->conn), event->type))
		(void)post_letter(connection, event, sizeof(*event), DCCP_MSG_EVENT);
}

static void on_ended(void *owner)
{
	struct direct_connection *connection = owner;

	connection->has_ended = true;
	news_post(connection, NEWS_ENDED);
}

const struct conn_callbacks news_callbacks = {
	.opened = on_opened,
	.deliver = on_datagram,
	.writable = on_writable,
	.event = on_event,
	.ended = on_ended,
};

/* ---- To the relay ---- */

static void tell_letters(struct direct_connection *connection, nanos now)
{
	struct dccp_message messages[DCCP_BATCH];
	struct letter *letter;
	size_t count = 0;

	while (count < DCCP_BATCH && (letter = STAILQ_FIRST(&connection->letters))) {
		STAILQ_REMOVE_HEAD(&connection->letters, link);
		messages[count++] = (struct dccp_message){ .data = letter->bytes,
							   .length = letter->length,
							   .flags = letter->flags };
	}
	conn_reader_caught_up(connection->conn);
	(void)connection->common.callbacks->received(connection->common.owner, messages, count,
						     now);
}

static bool take(struct direct_connection *connection, enum news news)
{
	bool had = connection->news & news;

	connection->news &= ~(unsigned)news;
	return had;
}

/* One callback or one run of the core, after which the connection may be gone. */
static void tell_next(struct direct_connection *connection, nanos now)
{
	const struct carrier_connection *common = &connection->common;

	if (connection->is_closed) {
		connection->news &= NEWS_ENDED;
		STAILQ_INIT(&connection->letters);
	}
	if (take(connection, NEWS_ACCEPTED))
		direct_hand_over(connection);
	else if (take(connection, NEWS_OPENED))
		common->callbacks->opened(common->owner, now);
	else if (!STAILQ_EMPTY(&connection->letters))
		tell_letters(connection, now);
	else if (take(connection, NEWS_WRITABLE))
		common->callbacks->writable(common->owner, now);
	else if (take(connection, NEWS_MEASURED))
		common->callbacks->measured(common->owner, now);
	else if (take(connection, NEWS_ENDED))
		direct_tell_end(connection, now);
	else if (!conn_step(connection->conn, now))
		news_forget(connection);
}

void news_tell_of(struct direct_connection *connection)
{
	struct station *station = connection->station;

	if (!connection->has_news)
		return;
	TAILQ_REMOVE(&station->with_news, connection, among_news);
	TAILQ_INSERT_HEAD(&station->with_news, connection, among_news);
	while (TAILQ_FIRST(&station->with_news) == connection)
		tell_next(connection, station_read_clock(station));
}

void news_tell(struct station *station)
{
	while (!TAILQ_EMPTY(&station->with_news))
		tell_next(TAILQ_FIRST(&station->with_news), station_read_clock(station));
	batch_clear(&station->letters);
}
