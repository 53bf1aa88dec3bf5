/* Endpoint URLs, the options in them and Service Codes, through the public interface. */
#include "fuzz.h"

#include <errno.h>

/* A refusal explains itself in one line, whatever text it quotes. */
static void check_refusal(void)
{
	const char *text = dccp_last_error();

	REQUIRE(errno == EINVAL && *text);
	for (; *text; text++)
		REQUIRE((uint8_t)*text >= ' ' && *text != '\x7f');
}

static void check_service_survives(uint32_t code)
{
	char text[DCCP_SERVICE_TEXT_SIZE];
	uint32_t again;

	REQUIRE(dccp_service_parse(dccp_service_format(code, text), &again) == 0 && again == code);
}

static void check_service(const char *text)
{
	uint32_t code;

	if (dccp_service_parse(text, &code) == 0)
		check_service_survives(code);
	else
		check_refusal();
}

static void check_endpoint_survives(const struct dccp_url *url)
{
	const char *host = dccp_url_host(url);
	bool brackets = strchr(host, ':');
	struct dccp_url *again;
	char *text;

	REQUIRE(dccp_url_port(url) != 0);
	REQUIRE(asprintf(&text, "%s://%s%s%s:%u", dccp_url_scheme(url), brackets ? "[" : "", host,
			 brackets ? "]" : "", dccp_url_port(url)) > 0);
	again = dccp_url_parse(text);
	REQUIRE(again && strcmp(dccp_url_host(again), host) == 0);
	REQUIRE(dccp_url_port(again) == dccp_url_port(url));
	dccp_url_free(again);
	free(text);
}

/* What passes the check can be set. An unconnected socket does not contact the daemon. */
static void check_keys(const struct dccp_url *url)
{
	struct dccp_socket *socket;

	if (dccp_url_check(url) < 0) {
		check_refusal();
		return;
	}
	socket = dccp_open(0);
	REQUIRE(socket);
	REQUIRE((dccp_url_apply(url, socket) == 0) == (strcmp(dccp_url_scheme(url), "udp") != 0));
	dccp_close(socket);
}

static void check_url(const char *text)
{
	struct dccp_url *url = dccp_url_parse(text);
	const char *claimed;

	if (!url) {
		check_refusal();
		return;
	}
	check_endpoint_survives(url);
	claimed = dccp_url_take(url, "latency");
	if (claimed)
		check_service(claimed);
	check_keys(url);
	dccp_url_free(url);
}

/* The first bytes choose a beginning for the text, which saves guessing a scheme or a key. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const char *const starts[] = { "", "dccp://", "udp://[", "dccp://host:1?" };
	struct input input = { data, size };
	const char *start = TAKE_ONE_OF(&input, starts);
	const char *key = options_key(take(&input, 1));
	char *rest = strndup((const char *)input.next, input.left);
	char *text;

	REQUIRE(rest);
	REQUIRE(asprintf(&text, "%s%s%s%s", start, key ? key : "", key ? "=" : "", rest) >= 0);
	free(rest);
	check_url(text);
	check_service(text);
	free(text);
	check_service_survives((uint32_t)min_u64(take(&input, 4), UINT32_MAX - 1));
	return 0;
}
