/* The protocol's vocabulary as text: states, Reset Codes and Service Codes. */
#include "libclient/options.h"

#include "common/macros.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define SERVICE_LETTERS 4
#define LAST_SERVICE (UINT32_MAX - 1) /* RFC 4340 8.1.2 */
#define FIRST_CCID_RESET 128	      /* RFC 4340 5.6 */

const char *dccp_state_name(enum dccp_state state)
{
	static const char *const names[] = {
		[DCCP_STATE_CLOSED] = "CLOSED",	    [DCCP_STATE_LISTEN] = "LISTEN",
		[DCCP_STATE_REQUEST] = "REQUEST",   [DCCP_STATE_RESPOND] = "RESPOND",
		[DCCP_STATE_PARTOPEN] = "PARTOPEN", [DCCP_STATE_OPEN] = "OPEN",
		[DCCP_STATE_CLOSEREQ] = "CLOSEREQ", [DCCP_STATE_CLOSING] = "CLOSING",
		[DCCP_STATE_TIMEWAIT] = "TIMEWAIT", [DCCP_STATE_INVITED] = "INVITED",
	};

	return (size_t)state < ARRAY_SIZE(names) ? names[state] : "UNKNOWN";
}

const char *dccp_reset_name(int code)
{
	static const char *const names[] = {
		[DCCP_RESET_UNSPECIFIED] = "Unspecified",
		[DCCP_RESET_CLOSED] = "Closed",
		[DCCP_RESET_ABORTED] = "Aborted",
		[DCCP_RESET_NO_CONNECTION] = "No Connection",
		[DCCP_RESET_PACKET_ERROR] = "Packet Error",
		[DCCP_RESET_OPTION_ERROR] = "Option Error",
		[DCCP_RESET_MANDATORY_ERROR] = "Mandatory Error",
		[DCCP_RESET_CONNECTION_REFUSED] = "Connection Refused",
		[DCCP_RESET_BAD_SERVICE_CODE] = "Bad Service Code",
		[DCCP_RESET_TOO_BUSY] = "Too Busy",
		[DCCP_RESET_BAD_INIT_COOKIE] = "Bad Init Cookie",
		[DCCP_RESET_AGGRESSION_PENALTY] = "Aggression Penalty",
		[DCCP_RESET_ENCAPSULATED_PORT_REUSE] = "Encapsulated Port Reuse",
		[DCCP_RESET_MULTIPATH_ABORTED] = "Abrupt MP Termination",
	};

	if (code >= 0 && (size_t)code < ARRAY_SIZE(names))
		return names[code];
	return code >= FIRST_CCID_RESET && code <= UINT8_MAX ? "CCID-specific" : "Unknown";
}

/* RFC 4340 8.1.2 */
static bool is_service_letter(int c)
{
	return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') ||
	       (c != '\0' && strchr("-_+.*/?@", c));
}

static bool service_from_letters(const char *text, uint64_t *value)
{
	size_t length = strlen(text);

	if (length == 0 || length > SERVICE_LETTERS)
		return false;
	for (size_t i = 0; i < SERVICE_LETTERS; i++) {
		if (i < length && !is_service_letter(text[i]))
			return false;
		*value = *value << 8 | (uint8_t)(i < length ? text[i] : ' ');
	}
	return true;
}

static bool service_from_hex(const char *text, uint64_t *value)
{
	*value = strtoull(text, NULL, 16);
	return *text && !text[strspn(text, "0123456789abcdefABCDEF")] && *value <= LAST_SERVICE;
}

bool service_from_text(const char *text, uint32_t *code)
{
	uint64_t value = 0;
	bool good;

	if (strncasecmp(text, "SC:", 3) == 0)
		good = service_from_letters(text + 3, &value);
	else if (strncasecmp(text, "SC=x", 4) == 0)
		good = service_from_hex(text + 4, &value);
	else if (strncasecmp(text, "SC=", 3) == 0)
		good = parse_decimal(text + 3, LAST_SERVICE, &value);
	else
		good = parse_decimal(text, LAST_SERVICE, &value);
	if (good)
		*code = (uint32_t)value;
	return good;
}

const char *dccp_service_format(uint32_t code, char text[DCCP_SERVICE_TEXT_SIZE])
{
	char letters[SERVICE_LETTERS + 1] = { 0 };
	uint64_t again = 0;

	for (int i = 0; i < SERVICE_LETTERS; i++)
		letters[i] = (char)(code >> (24 - 8 * i));
	letters[strcspn(letters, " ")] = '\0';
	if (service_from_letters(letters, &again) && again == code)
		(void)snprintf(text, DCCP_SERVICE_TEXT_SIZE, "SC:%s", letters);
	else
		(void)snprintf(text, DCCP_SERVICE_TEXT_SIZE, "SC=%" PRIu32, code);
	return text;
}
