/*
 * Repeatable randomness: SplitMix64. Each user has a stream of its own, so that adding a flow or
 * some jitter does not change which packets are lost.
 */
#ifndef SIM_CHANCE_H
#define SIM_CHANCE_H

#include <stdbool.h>
#include <stdint.h>

struct chance {
	uint64_t state;
};

enum chance_user {
	CHANCE_HOST,
	CHANCE_RED,
	CHANCE_LOSS,
	CHANCE_DELAY,
	CHANCE_SOURCE,
};

static inline uint64_t chance_next(struct chance *chance)
{
	uint64_t bits = chance->state += UINT64_C(0x9e3779b97f4a7c15);

	bits = (bits ^ bits >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
	bits = (bits ^ bits >> 27) * UINT64_C(0x94d049bb133111eb);
	return bits ^ bits >> 31;
}

static inline struct chance chance_new(uint64_t seed, enum chance_user user, uint64_t index)
{
	struct chance chance = { seed };

	chance.state = chance_next(&chance) ^ ((uint64_t)user << 32 | index);
	return (struct chance){ chance_next(&chance) };
}

/* At least 0, and less than 1. */
static inline double chance_uniform(struct chance *chance)
{
	return (double)(chance_next(chance) >> 11) * 0x1p-53;
}

static inline bool chance_happens(struct chance *chance, double probability)
{
	return probability > 0 && chance_uniform(chance) < probability;
}

#endif
