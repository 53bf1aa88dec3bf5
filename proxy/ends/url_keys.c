#include "proxy/ends/url_keys.h"

#include "common/macros.h"

#include <stdlib.h>
#include <strings.h>

enum {
	ON_UDP = 1,
	ON_DCCP = 2,
	ON_EITHER = ON_UDP | ON_DCCP
};

/* Keys of the other URL, and keys that guides to ffmpeg and SRT recommend. */
static const struct {
	unsigned where;
	const char *keys; /* joined by spaces */
	const char *advice;
} misplaced[] = {
	{ ON_EITHER, "psk", "is unknown; write passphrase or psk_file on the DCCP URL" },
	{ ON_EITHER, "pbkeylen",
	  "is SRT's; leave it out, since a passphrase always gives 256 bits" },
	{ ON_UDP, "passphrase passphrase_file passphrase_env", "belongs on the DCCP URL" },
	{ ON_UDP,
	  "latency repair framing mode idle_timeout max_flows max_memory allow psk_file cert key "
	  "ca peer_name ccid service playout media",
	  "belongs on the DCCP URL" },
	{ ON_DCCP, "iface source ttl gather relayed", "belongs on the UDP URL" },
	{ ON_EITHER, "streamid",
	  "is SRT's; give each stream a port of its own, or the same service=NUMBER on the DCCP "
	  "URL at both ends" },
	{ ON_EITHER, "rcvlatency peerlatency",
	  "is SRT's; write latency=MILLISECONDS on the DCCP URL" },
	{ ON_EITHER, "tsbpdmode", "is SRT's; write playout=1 on the receiver's DCCP URL" },
	{ ON_EITHER, "transtype tlpktdrop maxbw inputbw oheadbw",
	  "is SRT's; leave it out, since congestion control sets the rate and latency limits the "
	  "delay" },
	{ ON_DCCP, "pkt_size payload_size payloadsize mss",
	  "is not needed; leave it out, since datagrams of any size cross unchanged" },
	{ ON_DCCP, "adapter localaddr",
	  "does not apply to DCCP; to listen on one address, write it as the host" },
	{ ON_EITHER, "iptos tos", "is unknown; write dscp, with a quarter of the value" },
	{ ON_UDP, "block", "is ffmpeg's; list the senders to take with source instead" },
};

bool take_number(struct end_url *end, const struct number_key *key, uint32_t *value,
		 char problem[PROBLEM_SIZE])
{
	const char *text = dccp_url_take(end->url, key->name);
	unsigned long long number;
	char *rest;

	*value = key->fallback;
	if (!text)
		return true;
	number = strtoull(text, &rest, 10);
	if (*text < '0' || *text > '9' || *rest || number < key->least || number > key->most)
		return refuse(problem, "%s: %s must be a whole number%s%s from %u to %u, not '%s'",
			      end->name, key->name, key->unit ? " of " : "",
			      key->unit ? key->unit : "", key->least, key->most, text);
	*value = (uint32_t)number;
	return true;
}

bool take_choice(struct end_url *end, const char *key, const char *const *words,
		 enum choice *choice, char problem[PROBLEM_SIZE])
{
	const char *text = dccp_url_take(end->url, key);

	*choice = CHOICE_UNSTATED;
	if (!text)
		return true;
	for (size_t i = 0; words[i]; i++) {
		if (strcasecmp(text, words[i]) == 0) {
			*choice = i % 2 ? CHOICE_ON : CHOICE_OFF;
			return true;
		}
	}
	return refuse(problem, "%s: %s must be %s or %s, not '%s'", end->name, key, words[0],
		      words[1], text);
}

bool take_switch(struct end_url *end, const char *key, enum choice *choice,
		 char problem[PROBLEM_SIZE])
{
	static const char *const words[] = { "0",   "1",     "off",  "on", "no",
					     "yes", "false", "true", NULL };

	return take_choice(end, key, words, choice, problem);
}

static bool refuse_any(struct end_url *end, const char *keys, const char *advice,
		       char problem[PROBLEM_SIZE])
{
	char key[32];

	for (; *keys; keys += strspn(keys, " ")) {
		size_t length = strcspn(keys, " ");

		(void)snprintf(key, sizeof(key), "%.*s", (int)length, keys);
		if (dccp_url_take(end->url, key))
			return refuse(problem, "%s: the key '%s' %s", end->name, key, advice);
		keys += length;
	}
	return true;
}

bool check_other_keys(struct end_url *end, char problem[PROBLEM_SIZE])
{
	/* This comes first, since the library suggests any key that it has been asked for. */
	if (dccp_url_check(end->url) == 0)
		return true;
	describe_problem(problem, "%s: %s", end->name, dccp_last_error());
	/* Advice replaces that message, which would also quote a passphrase. */
	for (size_t i = 0; i < ARRAY_SIZE(misplaced); i++)
		if (misplaced[i].where & (end->is_dccp ? ON_DCCP : ON_UDP) &&
		    !refuse_any(end, misplaced[i].keys, misplaced[i].advice, problem))
			break;
	return false;
}
