#include "ccid/tfrc_equation.h"

#include <math.h>

/* Each halves the logarithm of the range, which leaves an error far below a thousandth. */
#define BISECTIONS 24

double tfrc_equation(double p)
{
	return 1 / (sqrt(2 * p / 3) + 12 * sqrt(3 * p / 8) * p * (1 + 32 * p * p));
}

double tfrc_interval_for(double packets_per_rtt)
{
	double low = 1, high = 0x1p32;

	for (int i = 0; i < BISECTIONS; i++) {
		double middle = sqrt(low * high);

		if (tfrc_equation(1 / middle) < packets_per_rtt)
			low = middle;
		else
			high = middle;
	}
	return low;
}
