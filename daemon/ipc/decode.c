#include "ipc/decode.h"

#include "common/macros.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

bool refuse(struct verdict *verdict, int error, const char *format, ...)
{
	va_list arguments;

	verdict->error = error;
	va_start(arguments, format);
	(void)vsnprintf(verdict->text, sizeof(verdict->text), format, arguments);
	va_end(arguments);
	return false;
}

static void set_option(struct request *request, uint64_t option, int64_t value)
{
	options_put(&request->options, option, value);
	request->options_set |= OPTION_BIT(option);
}

/* What the head of a connect or a listen says about options. OPTION records override it. */
static void decode_hints(const struct wire_record *head, struct request *request)
{
	struct wire_option hint;

	/* A program from before CCID 248, or one written for Linux, does not expect to get it. */
	if (!(request->head.flags & WIRE_KNOWS_LIVE))
		set_option(request, DCCP_OPT_LIVE_CCID, DCCP_LIVE_OFF);
	for (size_t at = 0; head->tail_length - at >= sizeof(hint); at += sizeof(hint)) {
		memcpy(&hint, head->tail + at, sizeof(hint));
		if (option_accepts(hint.option, hint.value))
			set_option(request, hint.option, hint.value);
	}
}

static bool decode_option(const struct wire_record *record, struct request *request,
			  struct verdict *verdict)
{
	struct wire_option given;

	wire_fields(record, &given, sizeof(given));
	if (!option_spec(given.option))
		return refuse(verdict, ENOPROTOOPT,
			      "dccpd %s has no option %" PRIu64 "; upgrade it", PACKAGE_VERSION,
			      given.option);
	if (!option_accepts(given.option, given.value))
		return refuse(verdict, EINVAL, "%" PRId64 " is not a valid value for %s",
			      given.value, option_spec(given.option)->name);
	set_option(request, given.option, given.value);
	return true;
}

static bool decode_service(const struct wire_record *record, struct request *request,
			   struct verdict *verdict)
{
	struct wire_value code;

	wire_fields(record, &code, sizeof(code));
	if (!option_accepts(DCCP_OPT_SERVICE, code.value))
		return refuse(verdict, EINVAL, "%" PRIu32 " is not a valid Service Code",
			      code.value);
	if (request->service_count == DCCP_MAX_SERVICES)
		return refuse(verdict, ENOSPC, "at most %d Service Codes can be added",
			      DCCP_MAX_SERVICES);
	request->services[request->service_count++] = code.value;
	return true;
}

static void decode_endpoint(const struct wire_record *record, struct ip_address *address,
			    uint16_t *port)
{
	struct wire_endpoint endpoint;

	wire_fields(record, &endpoint, sizeof(endpoint));
	memcpy(address->bytes, endpoint.address, sizeof(address->bytes));
	*port = endpoint.port;
}

static bool decode_via(const struct wire_record *record, struct request *request,
		       struct verdict *verdict)
{
	const char *fault = via_fault((const char *)record->tail, record->tail_length);

	if (fault)
		return refuse(verdict, EINVAL, "via: %s", fault);
	memcpy(request->via, record->tail, record->tail_length);
	request->via[record->tail_length] = '\0';
	return true;
}

static bool decode_part(const struct wire_record *record, struct request *request,
			struct verdict *verdict)
{
	switch (record->type) {
	case WIRE_OPTION:
		return decode_option(record, request, verdict);
	case WIRE_SERVICE:
		return decode_service(record, request, verdict);
	case WIRE_LOCAL:
		decode_endpoint(record, &request->tuple.local, &request->tuple.local_port);
		return true;
	case WIRE_REMOTE:
		decode_endpoint(record, &request->tuple.remote, &request->tuple.remote_port);
		request->has_remote = true;
		return true;
	case WIRE_HANDSHAKE:
		request->handshake = record->tail;
		request->handshake_length = record->tail_length;
		return record->tail_length <= DCCP_MAX_HANDSHAKE_DATA ||
		       refuse(verdict, EMSGSIZE, "handshake data is limited to %d bytes",
			      DCCP_MAX_HANDSHAKE_DATA);
	case WIRE_VIA:
		return decode_via(record, request, verdict);
	case WIRE_TEXT:
		request->text = (const char *)record->tail;
		request->text_length = record->tail_length;
		return true;
	default:
		return refuse(verdict, EOPNOTSUPP,
			      "dccpd %s knows no record of type %u in a request", PACKAGE_VERSION,
			      record->type);
	}
}

bool decode_request(const uint8_t *bytes, size_t length, struct request *request,
		    struct verdict *verdict)
{
	struct wire_reader reader = { bytes, length };
	struct wire_record record;

	*request = (struct request){ .text = "" };
	if (!wire_next(&reader, &record) || record.type != WIRE_REQUEST)
		return refuse(verdict, EPROTO, "the first message is not a request");
	wire_fields(&record, &request->head, sizeof(request->head));
	if (request->head.version != WIRE_VERSION)
		return refuse(verdict, EPROTONOSUPPORT,
			      "dccpd %s speaks version %d of the IPC protocol, not %" PRIu32,
			      PACKAGE_VERSION, WIRE_VERSION, request->head.version);
	request->head.batch = (uint32_t)clamp_u64(request->head.batch, 1, DCCP_BATCH);
	if (request->head.operation == WIRE_OP_CONNECT || request->head.operation == WIRE_OP_LISTEN)
		decode_hints(&record, request);
	while (wire_next(&reader, &record))
		if (!decode_part(&record, request, verdict))
			return false;
	return reader.left == 0 || refuse(verdict, EPROTO, "a record overruns the request");
}

void request_apply_options(const struct request *request, struct socket_options *options)
{
	for (uint64_t option = 0; option < SOCKET_OPTION_COUNT; option++)
		if (request->options_set & OPTION_BIT(option))
			options_put(options, option, options_get(&request->options, option));
}

bool message_holds_only(const uint8_t *bytes, size_t length, enum wire_type type)
{
	struct wire_reader reader = { bytes, length };
	struct wire_record record;

	while (wire_next(&reader, &record))
		if (record.type != type && record.type != WIRE_PADDING)
			return false;
	return reader.left == 0;
}

struct dccp_message decode_send(const struct wire_record *record)
{
	struct wire_send fields;

	wire_fields(record, &fields, sizeof(fields));
	return (struct dccp_message){
		.data = (void *)record->tail,
		.length = record->tail_length,
		.deadline = fields.deadline,
		.tag = fields.tag,
		.flags = fields.flags & WIRE_SEND_FLAGS,
		.priority = fields.priority,
	};
}
