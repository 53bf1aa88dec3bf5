#include "proxy/flow_id.h"

#include "common/address.h"
#include "common/bytes.h"

#include <fcntl.h>
#include <openssl/hmac.h>
#include <openssl/rand.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define SOURCE_SIZE (ENDPOINT_TEXT_SIZE + ADDRESS_TEXT_SIZE)

/* Together these tell apart all hosts and containers, for as long as a source can live. */
struct host_secret {
	char boot_id[40];
	uint64_t network_namespace;
};

/* The systemd unit hides the file, and passes its content instead. */
static bool read_boot_id(struct host_secret *secret)
{
	const char *given = getenv("DCCP_BOOT_ID");
	bool is_read;
	int fd;

	if (given && *given)
		return snprintf(secret->boot_id, sizeof(secret->boot_id), "%s", given) > 0;
	fd = open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC);
	if (fd < 0)
		return false;
	is_read = read(fd, secret->boot_id, sizeof(secret->boot_id)) > 0;
	(void)close(fd);
	return is_read;
}

/* Failing those, random bytes serve until the process ends. */
static bool read_secret(struct host_secret *secret)
{
	struct stat namespace;

	if (!read_boot_id(secret) || stat("/proc/self/ns/net", &namespace) < 0)
		return RAND_bytes((uint8_t *)secret, sizeof(*secret)) == 1;
	secret->network_namespace = namespace.st_ino;
	return true;
}

uint64_t flow_id_of(const struct relay_config *config, const char *source)
{
	static struct host_secret secret;
	static bool has_secret;
	char text[sizeof(config->end.name) + sizeof(config->dccp.name) + SOURCE_SIZE];
	uint8_t digest[EVP_MAX_MD_SIZE];

	has_secret = has_secret || read_secret(&secret);
	(void)snprintf(text, sizeof(text), "%s %s %s", config->end.name, config->dccp.name, source);
	if (!has_secret || !HMAC(EVP_sha256(), &secret, sizeof(secret), (const uint8_t *)text,
				 strlen(text), digest, NULL))
		return 0;
	return get_be(digest, sizeof(uint64_t));
}

uint64_t flow_id_for(const struct relay_config *config, const struct udp_datagram *first)
{
	char source[SOURCE_SIZE], remote[ENDPOINT_TEXT_SIZE], local[ADDRESS_TEXT_SIZE] = "";

	/* A source has a flow for each address that it writes to. For a group, ours may change. */
	if (!first->is_to_many)
		address_format(&first->peer.local, local);
	(void)snprintf(source, sizeof(source), "%s %s",
		       endpoint_format(&first->peer.remote, first->peer.port, remote), local);
	return flow_id_of(config, source);
}
