#include "proxy/media/tables.h"

#include "common/macros.h"
#include "proxy/media/ts_packet.h"

#include <bitstream/mpeg/psi/pat.h>
#include <bitstream/mpeg/psi/pmt.h>

#define NETWORK_PROGRAM 0 /* its PID has the NIT */

static void read_pat(struct tables *tables, const uint8_t *section, size_t end)
{
	if (psi_get_section(section) == 0)
		tables->pmt_count = 0;
	for (size_t at = PAT_HEADER_SIZE; at + PAT_PROGRAM_SIZE <= end; at += PAT_PROGRAM_SIZE)
		if (patn_get_program(section + at) != NETWORK_PROGRAM &&
		    tables->pmt_count < TABLES_MAX_PROGRAMS)
			tables->pmt_pids[tables->pmt_count++] = patn_get_pid(section + at);
}

static void read_pmt(const struct tables *tables, const uint8_t *section, size_t end)
{
	if (end < PMT_HEADER_SIZE)
		return;
	for (size_t at = PMT_HEADER_SIZE + (size_t)pmt_get_desclength(section);
	     at + PMT_ES_SIZE <= end; at += PMT_ES_SIZE + (size_t)pmtn_get_desclength(section + at))
		tables->stream(tables->owner, pmtn_get_pid(section + at),
			       pmtn_get_streamtype(section + at));
}

/* SIZE_MAX while its header is incomplete. */
static size_t section_size(const uint8_t *section, size_t length)
{
	return length < PSI_HEADER_SIZE ? SIZE_MAX
					: PSI_HEADER_SIZE + (size_t)psi_get_length(section);
}

static void read_section(struct tables *tables, uint16_t pid, const uint8_t *section, size_t size)
{
	if (size < PSI_HEADER_SIZE_SYNTAX1 + PSI_CRC_SIZE || !psi_get_syntax(section) ||
	    !psi_get_current(section) || !psi_check_crc(section))
		return;
	if (pid == PAT_PID && psi_get_tableid(section) == PAT_TABLE_ID)
		read_pat(tables, section, size - PSI_CRC_SIZE);
	else if (pid != PAT_PID && psi_get_tableid(section) == PMT_TABLE_ID)
		read_pmt(tables, section, size - PSI_CRC_SIZE);
}

/* The CRC finds a packet that was lost or repeated. */
static void continue_section(struct tables *tables, const uint8_t *bytes, size_t length)
{
	size_t size;

	length = min_u64(length, TABLES_MAX_SECTION - tables->section_length);
	memcpy(tables->section + tables->section_length, bytes, length);
	tables->section_length += length;
	size = section_size(tables->section, tables->section_length);
	if (size > tables->section_length)
		return;
	tables->section_length = 0;
	read_section(tables, tables->section_pid, tables->section, size);
}

static void begin_sections(struct tables *tables, uint16_t pid, const uint8_t *bytes, size_t length)
{
	const uint8_t stuffing = 0xff;

	while (length > 0 && bytes[0] != stuffing) {
		size_t size = section_size(bytes, length);

		if (size > length) {
			tables->section_pid = pid;
			tables->section_length = 0;
			continue_section(tables, bytes, length);
			return;
		}
		read_section(tables, pid, bytes, size);
		bytes += size;
		length -= size;
	}
}

static bool has_table(const struct tables *tables, uint16_t pid)
{
	for (size_t i = 0; i < tables->pmt_count; i++)
		if (tables->pmt_pids[i] == pid)
			return true;
	return pid == PAT_PID;
}

bool tables_take(struct tables *tables, const uint8_t *packet)
{
	size_t at = ts_payload_offset(packet), start = TS_SIZE;
	uint16_t pid = ts_get_pid(packet);

	if (at == TS_SIZE || !has_table(tables, pid))
		return false;
	if (ts_get_unitstart(packet)) { /* the pointer field says where the first new one begins */
		start = min_u64(at + 1 + packet[at], TS_SIZE);
		at++;
	}
	if (tables->section_length > 0 && tables->section_pid == pid)
		continue_section(tables, packet + at, start - at);
	begin_sections(tables, pid, packet + start, TS_SIZE - start);
	return true;
}
