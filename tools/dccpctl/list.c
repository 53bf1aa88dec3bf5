#include "tools/dccpctl/dccpctl.h"

#include "common/log.h"
#include "common/macros.h"

/* The daemon gives a page at a time, so that it can carry traffic in between. */
json_t *list_fetch(void)
{
	json_t *sockets = json_array();
	json_int_t after = 0;

	do {
		json_t *page =
			ask_daemon(json_pack("{s:s, s:I}", "command", "list", "after", after));
		bool good =
			page && json_array_extend(sockets, json_object_get(page, "sockets")) == 0;

		if (page && !good)
			log_error("cannot gather the list: out of memory, or a bad reply");
		after = json_integer_value(json_object_get(page, "next"));
		json_decref(page);
		if (!good) {
			json_decref(sockets);
			return NULL;
		}
	} while (after != 0);
	return sockets;
}

bool list_print(const json_t *sockets)
{
	static const struct column columns[] = {
		{ "ID", "id", format_plain, true },
		{ "STATE", "state", format_plain, false },
		{ "LOCAL", "local", format_plain, false },
		{ "REMOTE", "remote", format_plain, false },
		{ "SERVICE", "service", format_service, false },
		{ "CCID", "tx_ccid", format_plain, true },
		{ "RTT", "rtt_us", format_micros, true },
		{ "ALLOWED", "allowed_rate_bps", format_rate, true },
		{ "SENT", "bytes_sent", format_bytes, true },
		{ "RECEIVED", "bytes_received", format_bytes, true },
		{ "PID", "pid", format_plain, true },
	};

	return table_print(columns, ARRAY_SIZE(columns), sockets);
}
