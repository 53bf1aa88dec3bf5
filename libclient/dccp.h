/*
 * libdccp: congestion-controlled datagrams (RFC 4340) through dccpd.
 *
 * Unless noted, a function returns 0 or a count on success, and -1 (or NULL) with errno set on
 * failure; dccp_last_error() then has a sentence for people. Several threads may use one socket
 * at once, except that nothing may overlap or follow dccp_close(). No call raises SIGPIPE.
 *
 * Enumerations and struct dccp_info only ever gain members at their end.
 */
#ifndef DCCP_H
#define DCCP_H

#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#ifdef __cplusplus
extern "C" {
#endif

struct sockaddr;
struct sockaddr_storage;

/* The library's release, such as "0.2.0". */
const char *dccp_version(void);

/* Why this thread's last failed call failed, and what to do about it. Never NULL. */
const char *dccp_last_error(void);

/* The clock of deadlines: CLOCK_MONOTONIC, in nanoseconds. */
uint64_t dccp_now(void);

/* ---- Protocol vocabulary ---- */

enum dccp_state {
	DCCP_STATE_CLOSED,
	DCCP_STATE_LISTEN,
	DCCP_STATE_REQUEST,
	DCCP_STATE_RESPOND,
	DCCP_STATE_PARTOPEN,
	DCCP_STATE_OPEN,
	DCCP_STATE_CLOSEREQ,
	DCCP_STATE_CLOSING,
	DCCP_STATE_TIMEWAIT,
	DCCP_STATE_INVITED, /* a listener that is sending DCCP-Listen (RFC 5596) */
};

/* RFC 4340 5.6 */
enum dccp_reset_code {
	DCCP_RESET_UNSPECIFIED,
	DCCP_RESET_CLOSED,
	DCCP_RESET_ABORTED,
	DCCP_RESET_NO_CONNECTION,
	DCCP_RESET_PACKET_ERROR,
	DCCP_RESET_OPTION_ERROR,
	DCCP_RESET_MANDATORY_ERROR,
	DCCP_RESET_CONNECTION_REFUSED,
	DCCP_RESET_BAD_SERVICE_CODE,
	DCCP_RESET_TOO_BUSY,
	DCCP_RESET_BAD_INIT_COOKIE,
	DCCP_RESET_AGGRESSION_PENALTY,
	DCCP_RESET_ENCAPSULATED_PORT_REUSE, /* RFC 6773 7.2 */
	DCCP_RESET_MULTIPATH_ABORTED,	    /* RFC 9897 3.2.3 */
};

const char *dccp_state_name(enum dccp_state state);
const char *dccp_reset_name(int code);

/* Service Codes as text (RFC 4340 8.1.2): "SC:fdpz", "SC=1717858426", "SC=x6664707A", "42". */
#define DCCP_SERVICE_TEXT_SIZE 16
int dccp_service_parse(const char *text, uint32_t *code);
const char *dccp_service_format(uint32_t code, char text[DCCP_SERVICE_TEXT_SIZE]);

/* ---- Sockets ---- */

struct dccp_socket;

/* For dccp_open() and dccp_accept(). The descriptor is always close-on-exec. */
#define DCCP_NONBLOCK 0x1 /* no call waits for the peer */
#define DCCP_ASYNC 0x2	  /* nor for the daemon; see "Event loops" below */

/* Makes an unconnected socket. The daemon is first contacted by connect or listen. */
struct dccp_socket *dccp_open(int flags);
int dccp_set_nonblocking(struct dccp_socket *socket, int nonblocking);

/*
 * The descriptor to poll, and only to poll; it stays the same for the socket's life, but add it
 * to an epoll set only after connect or listen. Readable: receive or accept has something.
 * Writable: send has room, or a connect has finished.
 */
int dccp_fd(const struct dccp_socket *socket);

/* Chooses the local address (or a wildcard) and port (or 0) for a later connect or listen. */
int dccp_bind(struct dccp_socket *socket, const struct sockaddr *address, size_t length);

/*
 * Fails with ECONNREFUSED, ETIMEDOUT, EHOSTUNREACH and the like. A non-blocking socket fails with
 * EINPROGRESS; once it is writable, dccp_connect_result() gives 0 or the failure (EINPROGRESS if
 * it is still too early). After a failure the socket can only be inspected and closed.
 */
int dccp_connect(struct dccp_socket *socket, const struct sockaddr *address, size_t length);
int dccp_connect_result(struct dccp_socket *socket);

/* A backlog of 0 means the default. Accepted sockets inherit the listener's options. */
int dccp_listen(struct dccp_socket *socket, int backlog);
struct dccp_socket *dccp_accept(struct dccp_socket *listener, int flags);

/* Before listen: also serve this Service Code, beside DCCP_OPT_SERVICE (RFC 5595 3.3). */
#define DCCP_MAX_SERVICES 32
int dccp_add_service(struct dccp_socket *socket, uint32_t code);

/* Before listen: serve this one client only, and invite it with DCCP-Listen (RFC 5596). */
int dccp_invite(struct dccp_socket *socket, const struct sockaddr *client, size_t length);

/* Before connect or listen: data for the Request, or for every Response. It may not arrive. */
#define DCCP_MAX_HANDSHAKE_DATA 512
int dccp_set_handshake_data(struct dccp_socket *socket, const void *data, size_t length);

int dccp_local_address(struct dccp_socket *socket, struct sockaddr_storage *address);
int dccp_peer_address(struct dccp_socket *socket, struct sockaddr_storage *address);

/*
 * Sends what is queued, for at most DCCP_OPT_LINGER, then closes the connection. Neither call
 * waits. After dccp_shutdown() the socket can still be read, to the end of the stream, and
 * threads that are blocked on it return. dccp_close() also frees it.
 */
int dccp_shutdown(struct dccp_socket *socket);
void dccp_close(struct dccp_socket *socket);

/* Resets the connection at once (Aborted), discarding the queue. The text may be NULL. */
int dccp_abort(struct dccp_socket *socket, const char *text);

/* ---- Datagrams ---- */

/*
 * Sending. Shares the fate of the datagram before it in the queue: it is dropped with that one, and
 * once that one has left it may follow for two round trips (0.1 s at least), whatever its deadline.
 */
#define DCCP_MSG_JOINED 0x01
/* Sending. A low-water mark: DCCP_EVENT_DEPARTURE comes when it leaves the queue, sent or not. */
#define DCCP_MSG_NOTIFY 0x20
/* Receiving. */
#define DCCP_MSG_TRUNCATED 0x02 /* `length` exceeds `capacity`; the rest is lost */
#define DCCP_MSG_CORRUPT 0x04	/* failed its Data Checksum; see DCCP_OPT_DELIVER_CORRUPT */
#define DCCP_MSG_HANDSHAKE 0x08 /* came on the Request or the Response */
#define DCCP_MSG_EVENT 0x10	/* `data` holds a struct dccp_event; see DCCP_OPT_EVENTS */

/* Zero the fields that you do not use. */
struct dccp_message {
	void *data;
	size_t length;
	size_t capacity;   /* receiving: the room at `data` */
	uint64_t deadline; /* sending: drop it if it has not left by this dccp_now(); 0 is never */
	uint64_t tag;	   /* sending: returned in its delivery report */
	uint32_t flags;
	uint32_t priority; /* sending: under DCCP_QUEUE_PRIORITY, higher leaves first */
	uint64_t reserved[2];
};

/* Batches of this size cost one system call. Others work too. */
#define DCCP_BATCH 64

/*
 * Queues datagrams and returns how many; send returns the length. Fails, if it could queue none,
 * with EMSGSIZE (larger than the maximum packet size), EAGAIN (the queue is full), or the error
 * that ended the connection (EPIPE after a normal close). A non-blocking socket may first
 * fail with EAGAIN, for a quarter of a second at most, while it asks the daemon for that error.
 */
ssize_t dccp_send(struct dccp_socket *socket, const void *data, size_t length);
int dccp_send_batch(struct dccp_socket *socket, const struct dccp_message *messages, size_t count);

/*
 * Waits for one datagram at most, and returns how many it filled in; recv returns the bytes
 * stored and skips events. A length of 0 is an empty datagram. The end of the stream is a
 * failure: EPIPE after a normal close, ECONNRESET, ETIMEDOUT, or ENETDOWN if the daemon is gone.
 */
ssize_t dccp_recv(struct dccp_socket *socket, void *data, size_t capacity);
int dccp_recv_batch(struct dccp_socket *socket, struct dccp_message *messages, size_t count);

enum dccp_event_type {
	DCCP_EVENT_DELIVERY, /* `value` is an enum dccp_outcome for the datagram with `tag` */
	DCCP_EVENT_MPS,	     /* `value` is the new maximum packet size */
	DCCP_EVENT_RATE,     /* `value` is the allowed rate in bit/s, which has changed much */
	DCCP_EVENT_PATH,     /* `value` is an enum dccp_path_news, and `tag` the path's index */
	/*
	 * For DCCP_MSG_NOTIFY, whatever DCCP_OPT_EVENTS says. `value` is the
	 * RTT in microseconds.
	 */
	DCCP_EVENT_DEPARTURE,
};
#define DCCP_EVENT_BIT(type) (1 << (type))

enum dccp_outcome {
	DCCP_OUTCOME_ARRIVED,
	DCCP_OUTCOME_LOST,     /* in the network */
	DCCP_OUTCOME_EXPIRED,  /* its deadline passed in the queue */
	DCCP_OUTCOME_UNSENT,   /* pushed out of the queue, grown too large, or left at close */
	DCCP_OUTCOME_REJECTED, /* it reached the peer, which reported Data Dropped */
	DCCP_OUTCOME_UNKNOWN,  /* it left, but the peer never said what became of it */
};

struct dccp_event {
	uint64_t type;
	uint64_t value;
	uint64_t tag;
};

/* ---- Options ---- */

/* Times are in milliseconds. Those marked (open) can also be changed on an open connection. */
enum dccp_option {
	DCCP_OPT_SERVICE,
	DCCP_OPT_TX_CCIDS,	    /* a DCCP_CCIDS() list for our data; 0 takes any (open) */
	DCCP_OPT_RX_CCIDS,	    /* the same for the peer's data (open) */
	DCCP_OPT_CONNECT_TIMEOUT,   /* how long to repeat the Request */
	DCCP_OPT_PEER_TIMEOUT,	    /* give up on a peer that owes an answer; 0 never (open) */
	DCCP_OPT_KEEPALIVE,	    /* probe a peer silent for this long; 0 never (open) */
	DCCP_OPT_LINGER,	    /* how long queued data may delay a close (open) */
	DCCP_OPT_SEND_QUEUE,	    /* bytes (open) */
	DCCP_OPT_SEND_QUEUE_LENGTH, /* datagrams; 0 leaves only the limit in bytes (open) */
	DCCP_OPT_QUEUE_POLICY,	    /* enum dccp_queue_policy (open) */
	DCCP_OPT_RECEIVE_QUEUE,	    /* bytes (open) */
	DCCP_OPT_EVENTS,	    /* DCCP_EVENT_BIT()s to receive (open) */
	DCCP_OPT_DSCP,		    /* 0 to 63 (open) */
	DCCP_OPT_ECN,		    /* enum dccp_ecn */
	DCCP_OPT_SEND_COVERAGE,	    /* CsCov of our data, if the peer accepts it (open) */
	DCCP_OPT_MIN_COVERAGE,	    /* the least partial CsCov that we accept; 0 none */
	DCCP_OPT_DATA_CHECKSUM,	    /* send a CRC-32c, and require the peer to check it (open) */
	DCCP_OPT_DELIVER_CORRUPT,   /* receive data that fails its CRC, flagged (open) */
	DCCP_OPT_SHORT_SEQNOS,	    /* use 24-bit sequence numbers if the peer allows them too */
	DCCP_OPT_SERVER_TIMEWAIT,   /* a server that closes holds TIMEWAIT itself (open) */
	DCCP_OPT_HANDSHAKE_DATA,    /* accept data on a Request or a Response */
	DCCP_OPT_SLOW_RECEIVER,	    /* ask the peer not to speed up (open) */
	DCCP_OPT_STOP_RECEIVING,    /* tell the peer that we read no more (open) */
	DCCP_OPT_MTU_PROBING,	    /* find the path MTU where ICMP is filtered (open) */
	DCCP_OPT_SEND_TIMEOUT,	  /* a blocking send fails with EAGAIN after this; 0 never (open) */
	DCCP_OPT_RECEIVE_TIMEOUT, /* the same for receive and accept (open) */
	DCCP_OPT_RTT_ESTIMATE,	  /* CCID 3 and 4: use RFC 6323 if the peer agrees */
	DCCP_OPT_ANNOUNCE_QUIESCENCE, /* experimental: each end says when it has no data */
	DCCP_OPT_UDP_PORT,    /* the peer's UDP port for DCCP in UDP (RFC 6773); 0 is native DCCP */
	DCCP_OPT_MIN_TIMEOUT, /* CCID 2: the least transmit timeout; TCP has 1000 (open) */
	DCCP_OPT_LIVE_CCID,   /* enum dccp_live_ccid; a daemon without that CCID ignores it */
	DCCP_OPT_MULTIPATH,   /* enum dccp_multipath */
	DCCP_OPT_REORDER_WAIT, /* multipath: the longest wait for order; 0 none (open) */
};

/*
 * What dccp+udp:// sets DCCP_OPT_UDP_PORT to. A listener hears every link, whatever the option;
 * a value other than 0 makes it fail unless one is UDP. An accepted socket has its own peer's port.
 */
#define DCCP_UDP_PORT 6511

/* CCIDs in order of preference, padded with 0: DCCP_CCIDS(3, 2, 0). */
#define DCCP_CCIDS(first, second, third) ((first) | (second) << 8 | (third) << 16)

/* The congestion control for live media. Its number is an experimental one (RFC 4340 19.5). */
#define DCCP_CCID_LIVE 248

/* Where a list of 0, which takes any CCID, puts that one. A listener follows its caller's order. */
enum dccp_live_ccid {
	DCCP_LIVE_OFF,	  /* nowhere */
	DCCP_LIVE_ACCEPT, /* last, so that it runs only if the peer asks for it */
	DCCP_LIVE_PREFER, /* first */
};

/* What a full send queue does with one more datagram. */
enum dccp_queue_policy {
	DCCP_QUEUE_FIFO,	/* pushes back on the sender */
	DCCP_QUEUE_DROP_OLDEST, /* drops the oldest */
	DCCP_QUEUE_PRIORITY,	/* drops the oldest of the lowest priority */
};

enum dccp_ecn {
	DCCP_ECN_OFF,
	DCCP_ECN_ON,
	DCCP_ECN_NONCE, /* also check the peer's honesty with nonces (RFC 4340 12.2) */
};

/* An option that was never set has the daemon's configured default. */
int dccp_set_option(struct dccp_socket *socket, enum dccp_option option, int64_t value);
int dccp_get_option(struct dccp_socket *socket, enum dccp_option option, int64_t *value);

/* ---- Figures ---- */

struct dccp_info {
	uint64_t id; /* as dccpctl shows it */
	uint64_t state;
	uint64_t service;
	uint64_t tx_ccid;
	uint64_t rx_ccid;
	uint64_t max_packet_size; /* the largest datagram that can be sent now */
	uint64_t path_mtu;
	uint64_t rtt_us;
	uint64_t allowed_rate_bps;
	uint64_t congestion_window;   /* packets; 0 for a CCID without one */
	uint64_t loss_event_rate_ppm; /* 0 for a CCID without one */
	uint64_t peer_is_slow;	      /* it sent Slow Receiver within the last round trip */
	uint64_t peer_stopped_receiving;

	uint64_t queued_datagrams;
	uint64_t queued_bytes;
	uint64_t queue_delay_us; /* a moving average over the datagrams that left */

	uint64_t packets_sent;
	uint64_t packets_received;
	uint64_t datagrams_sent;
	uint64_t datagrams_received;
	uint64_t bytes_sent;
	uint64_t bytes_received;
	uint64_t syncs_sent;
	uint64_t congestion_events;
	uint64_t timeouts;

	/* Our datagrams, after they left. */
	uint64_t lost;
	uint64_t ecn_marked;
	uint64_t rejected_by_peer;

	/* Our datagrams that never left. */
	uint64_t dropped_expired;
	uint64_t dropped_queue_full;
	uint64_t dropped_too_large;
	uint64_t dropped_at_close; /* or because the peer stopped receiving */

	/* The peer's packets that the application never saw. */
	uint64_t dropped_receive_queue;
	uint64_t dropped_not_listening;
	uint64_t dropped_corrupt;
	uint64_t dropped_protocol;
	uint64_t dropped_out_of_window;
	uint64_t dropped_duplicate;

	uint64_t reserved[1]; /* 0, as programs for release 0.1 find it past the end of theirs */

	/* The path, as our packets have measured it; 0 until they have, and from dccpd 0.1. */
	uint64_t min_rtt_us;	    /* the shortest recent round trip */
	uint64_t delivery_rate_bps; /* how fast our data has lately reached the peer */
	uint64_t target_bps;	    /* the rate that an encoder should use now */
};

/* Pass sizeof(*info). It asks the daemon; after the connection ends it gives the last figures. */
int dccp_get_info(struct dccp_socket *socket, struct dccp_info *info, size_t size);

/* The maximum packet size as last announced by the daemon. Costs no system call. */
ssize_t dccp_max_packet_size(struct dccp_socket *socket);

/*
 * The code of the Reset that ended the connection, or -1 with ENOMSG if there was none. `text`,
 * unless NULL, gets its Error Text with anything unprintable escaped.
 */
int dccp_reset_code(struct dccp_socket *socket, char *text, size_t size);

/* ---- Multipath (RFC 9897) ---- */

/*
 * The last three choose how this end spreads its own data. With them, a
 * caller uses every uplink.
 */
enum dccp_multipath {
	DCCP_MULTIPATH_OFF,
	DCCP_MULTIPATH_ACCEPT, /* a listener agrees and bonds; a caller does not ask */
	DCCP_MULTIPATH_BOND,   /* each datagram by the path on which it will arrive first */
	DCCP_MULTIPATH_BACKUP, /* by the first path that answers in time */
	DCCP_MULTIPATH_COPY,   /* by every path */
};

#define DCCP_MAX_PATHS 8

/*
 * Before connect or listen: the only uplinks to use, the most wanted first, as names of interfaces
 * or local addresses: "wlan0,wwan0". One that is absent now is taken up when it comes.
 */
#define DCCP_VIA_SIZE 128
int dccp_set_via(struct dccp_socket *socket, const char *uplinks);

enum dccp_path_state {
	DCCP_PATH_STATE_JOINING,
	DCCP_PATH_STATE_ACTIVE,
	DCCP_PATH_STATE_STANDBY, /* it answers, but our data takes others */
	DCCP_PATH_STATE_LATE,
	DCCP_PATH_STATE_LOST,
};

enum dccp_path_news {
	DCCP_PATH_OPENED,
	DCCP_PATH_UNANSWERED, /* it has failed to open */
	DCCP_PATH_LOST,
	DCCP_PATH_BACK,
	DCCP_PATH_DECLINED, /* the peer has no multipath, so this is a plain connection */
};

/* A path and its present subflow. The counters include those of its earlier subflows. */
struct dccp_path {
	char interface[16];	   /* "" if it is not tied to one */
	uint8_t local_address[16]; /* IPv4 as ::ffff:a.b.c.d */
	uint8_t peer_address[16];
	uint64_t local_port; /* for DCCP in UDP, these two are UDP's */
	uint64_t peer_port;
	uint64_t state;
	uint64_t priority; /* RFC 9897 3.2.10 */
	uint64_t path_mtu;
	uint64_t rtt_us;
	uint64_t min_rtt_us;
	uint64_t congestion_window;
	uint64_t allowed_rate_bps;
	uint64_t delivery_rate_bps;
	uint64_t datagrams_sent;
	uint64_t datagrams_received;
	uint64_t bytes_sent;
	uint64_t bytes_received;
	uint64_t lost;
	uint64_t outages;
};

/*
 * Fills in at most `count` paths, and returns how many there are: 0 for a plain connection. Pass
 * sizeof(*paths). The figures are got as by dccp_get_info(), and come with its answers.
 */
int dccp_get_paths(struct dccp_socket *socket, struct dccp_path *paths, size_t count, size_t size);

/* ---- Event loops ---- */

/*
 * On a DCCP_NONBLOCK socket, send, receive, accept, shutdown, close, dccp_connect_result() and
 * dccp_max_packet_size() never wait for the daemon. These calls may wait for it, 5 s for each
 * answer: dccp_listen(), dccp_abort(), dccp_get_info(), dccp_reset_code(), dccp_set_option() after
 * connect or listen, and dccp_get_option() before them. dccp_connect() waits a quarter of a second
 * for the daemon's answer, or 5 s for room in its backlog. Until that answer has come,
 * dccp_get_option() and dccp_local_address() wait for it too.
 *
 * No call on a DCCP_ASYNC socket waits for the daemon, even if that is stopped. These calls differ:
 *
 * - dccp_connect() and dccp_listen() fail with EINPROGRESS, and the daemon's refusal comes with the
 *   result. Until the daemon has answered, the local address is the one that was bound, and
 *   dccp_get_option() fails with EAGAIN for an option that was never set.
 * - dccp_set_option() and dccp_abort() return before the daemon has acted, and miss a refusal.
 * - dccp_get_info() gives the figures of the last answered query, or the final ones once the
 *   connection has ended. It fails with EAGAIN if there are none yet.
 *
 * If the daemon has thousands of requests waiting, a call that would add one fails with ENETDOWN.
 * A changed option is kept instead, and sent by a later set, send or dccp_ask_info().
 */

/* Once the listener is readable: 0, or why dccp_listen() failed. Too early, it is EINPROGRESS. */
int dccp_listen_result(struct dccp_socket *socket);

/* A question to the daemon. No call on one waits, and one thread at a time may use it. */
struct dccp_query;

/*
 * Asks for the figures of any socket that the daemon has made (else ENOTCONN). The query holds the
 * socket open: a dccp_close() takes effect when the query is freed. So a program can ask for the
 * last figures and close at once. It must do so after dccp_abort() on a DCCP_ASYNC socket, or the
 * close may overtake the abort and end the connection normally.
 */
struct dccp_query *dccp_ask_info(struct dccp_socket *socket);

/* Sends a request as dccp_manage() does. */
struct dccp_query *dccp_ask_manage(const char *request);

/* The descriptor to poll. It is readable once the query has an answer or has failed. */
int dccp_query_fd(const struct dccp_query *query);

/* The answer to each of the two, or EINPROGRESS. The reply is given once, to free(). */
int dccp_query_info(struct dccp_query *query, struct dccp_info *info, size_t size);
char *dccp_query_reply(struct dccp_query *query);

/* A query has no time limit, and can be freed unanswered. It may be NULL. */
void dccp_query_free(struct dccp_query *query);

/* ---- Endpoint URLs: SCHEME://HOST:PORT?key=value&... (dccp, dccp+udp, dccp+direct, udp) ---- */

struct dccp_url;

struct dccp_url *dccp_url_parse(const char *text);
void dccp_url_free(struct dccp_url *url);
const char *dccp_url_scheme(const struct dccp_url *url);
const char *dccp_url_host(const struct dccp_url *url); /* "" if none; IPv6 without brackets */
uint16_t dccp_url_port(const struct dccp_url *url);

/* The value of a key, or NULL. This claims the key for the application. */
const char *dccp_url_take(struct dccp_url *url, const char *key);

/* Fails with EINVAL if a key is neither claimed nor, in a DCCP URL, a valid socket option. */
int dccp_url_check(const struct dccp_url *url);

/* Checks the URL, then sets the options that it names. */
int dccp_url_apply(const struct dccp_url *url, struct dccp_socket *socket);

/*
 * Open, apply, resolve, and connect or listen. Both wait, whatever `flags` the socket is to have.
 * If the host has several addresses, a connect tries another every 250 ms and keeps the first that
 * opens. A listener takes all that are the daemon's; its local address and figures are the first's.
 */
struct dccp_socket *dccp_connect_url(const struct dccp_url *url, int flags);
struct dccp_socket *dccp_listen_url(const struct dccp_url *url, int flags);

/* ---- Management ---- */

/* Sends a JSON request, such as {"command":"status"}, and returns the JSON reply to free(). */
char *dccp_manage(const char *request);

/*
 * Starts a packet capture, with a request such as {"command":"capture","port":7000}, and returns a
 * descriptor to poll, to read with dccp_capture_read(), and to close(). shutdown(SHUT_WR) asks for
 * the end, which comes after the packets that are queued.
 */
int dccp_capture_open(const char *request);

/* It only ever gains members at its end. */
struct dccp_capture_progress {
	uint64_t packets; /* read so far */
	uint64_t dropped; /* left out, because the reader was slow */
	uint64_t ended;	  /* nothing more will come */
};

/*
 * Waits for the next part of a pcap file, which may be empty, and returns its length. `buffer` must
 * have DCCP_CAPTURE_BUFFER bytes. Zero `progress` before the first call, and pass its size.
 */
#define DCCP_CAPTURE_BUFFER 98304
ssize_t dccp_capture_read(int fd, void *buffer, struct dccp_capture_progress *progress,
			  size_t size);

#ifdef __cplusplus
}
#endif

#endif
