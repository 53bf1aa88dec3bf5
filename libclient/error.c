/* Errors, and the other calls that need no socket. */
#include "libclient/error.h"

#include "common/clock.h"
#include "common/text.h"
#include "libclient/options.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

static _Thread_local char formatted[ERROR_TEXT_SIZE];
static _Thread_local const char *last_error = "no error";

void error_set(int error, const char *constant)
{
	last_error = constant;
	errno = error;
}

void error_format(int error, const char *format, ...)
{
	char raw[ERROR_TEXT_SIZE] = "";
	va_list arguments;

	va_start(arguments, format);
	(void)vsnprintf(raw, sizeof(raw), format, arguments);
	va_end(arguments);
	error_set(error, text_escape(formatted, sizeof(formatted), raw, strlen(raw)));
}

const char *error_name(int error)
{
	static _Thread_local char unknown[64];

	return strerror_r(error, unknown, sizeof(unknown));
}

const char *dccp_last_error(void)
{
	return last_error;
}

const char *dccp_version(void)
{
	return PACKAGE_VERSION;
}

uint64_t dccp_now(void)
{
	return clock_now();
}

int dccp_service_parse(const char *text, uint32_t *code)
{
	if (service_from_text(text, code))
		return 0;
	return fail(EINVAL, "'%.64s' is not a Service Code; write 42, SC:RTPV, SC=42 or SC=x2A",
		    text);
}
