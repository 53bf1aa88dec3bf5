/*
 * The peer in packet scripts of RFC 9897. The options' bytes are written out from its figures, and
 * the HMACs are made here from its formulas, so nothing depends on the core's own writer or reader.
 */
#ifndef TESTS_MULTIPATH_PEER_H
#define TESTS_MULTIPATH_PEER_H

#include "tests/unit/script.h"

#include <openssl/hmac.h>

#define PEER_CI 0xa1, 0xa2, 0xa3, 0xa4
#define PEER_KEY 0x11, 0x12, 0x13, 0x14, 0x15, 0x16, 0x17, 0x18
#define PEER_NONCE 0x21, 0x22, 0x23, 0x24
#define FOUR(at) (at)[0], (at)[1], (at)[2], (at)[3]
#define EIGHT(at) FOUR(at), FOUR((at) + 4)
#define TWENTY(at) EIGHT(at), EIGHT((at) + 8), FOUR((at) + 16)

#define ASKS CHANGE_R, 4, 10, 0x00	       /* figures 3 and 4 */
#define AGREES CONFIRM_L, 5, 10, 0x00, 0x00    /* the same */
#define KEY 46, 17, 3, 0, PEER_CI, 0, PEER_KEY /* figure 11 */
#define SEQ(n) 46, 9, 4, 0, 0, 0, 0, 0, n      /* figure 12 */
#define PROOF(hmac) 46, 23, 5, TWENTY(hmac)    /* figure 13 */
#define PRIO(n) 46, 4, 9, n		       /* figure 18 */
#define ACK_VECTORS CONFIRM_L, 5, SEND_ACK_VECTOR, 1, 1
#define CCID_2                                                                                     \
	CONFIRM_L, 5, CCID, 2, 2, CONFIRM_R, 5, CCID, 2, 2, ACK_VECTORS, CONFIRM_R, 5,             \
		SEND_ACK_VECTOR, 1, 1

/* What our end has said, and where each subflow of the script stands. */
extern struct our_end {
	uint8_t ci[4];
	uint8_t key[8];
	uint8_t nonce[4];
	struct place {
		struct tuple tuple;
		seqno peer_seq, our_seq;
	} places[DCCP_MAX_PATHS + 2];
	size_t place;
} us;

struct hmac {
	uint8_t bytes[EVP_MAX_MD_SIZE];
};

/* 3.2.4 and 3.2.6 */
struct hmac sign(bool by_peer, struct bytes message);

/* The whole suboption of the packet expected last, from its Type on; or NULL. */
const uint8_t *suboption(const struct script *s, uint8_t type);

const uint8_t *expect_suboption(const struct script *s, struct bytes head);

void read_our_key(const struct script *s);

/* Goes on with another subflow. A new one comes from another port of the peer. */
void turn_to(struct script *s, size_t place, bool is_new);

size_t path_count(const struct script *s);

struct dccp_path path(const struct script *s, size_t index);

/* ---- We listen ---- */

struct script *accept_first(void **state);

/* Figure 21, up to the Response. Returns the HMAC that the Ack must have. */
struct hmac peer_begins_join(struct script *s, size_t place);

void peer_joins(struct script *s, size_t place);

struct script *accept_two(void **state);

/* ---- We call ---- */

/* Has the script follow the subflow whose Request was expected last. */
void follow_request(struct script *s, size_t uplink);

struct script *call(void **state, enum dccp_multipath scheduler, size_t uplinks);

void finish_first(struct script *s);

/* Returns the HMAC that the Response must have. */
struct hmac expect_join(struct script *s, uint8_t address_id);

#endif
