/* CRC-32c, for the Data Checksum option (RFC 4340 9.3). */
#ifndef PROTO_CRC32C_H
#define PROTO_CRC32C_H

#include <stddef.h>
#include <stdint.h>

/* By the processor's own instruction where it has one, and else by crc32c_portable(). */
uint32_t crc32c(const uint8_t *bytes, size_t length);
uint32_t crc32c_portable(const uint8_t *bytes, size_t length);

/* The option's field: the CRC with its low byte first, as in SCTP. */
void data_checksum_encode(uint8_t field[4], const uint8_t *data, size_t length);

#endif
