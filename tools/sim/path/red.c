#include "tools/sim/path/red.h"

#include <math.h>

enum red_verdict red_judge(struct red *red, const struct link_shape *shape, double fill,
			   double missed)
{
	double least = shape->red_min, most = shape->red_max, top = shape->red_probability;
	double probability, rest;

	if (missed > 0)
		red->average *= pow(1 - shape->red_weight, missed);
	red->average += shape->red_weight * (fill - red->average);
	if (red->average < least) {
		red->spared = 0;
		return RED_PASS;
	}
	if (red->average < most)
		probability = top * (red->average - least) / (most - least);
	else
		probability = top + (1 - top) * (red->average - most) / most;

	/* Rising with each packet spared, it spreads the chosen ones evenly. */
	rest = 1 - (double)red->spared++ * probability;
	if (rest > probability && !chance_happens(&red->chance, probability / rest))
		return RED_PASS;
	red->spared = 0;
	return red->average < most ? RED_MARK : RED_DROP; /* RFC 3168 7: no marks in overload */
}
