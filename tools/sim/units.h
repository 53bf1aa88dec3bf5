/* Values with units, as `parse` functions of struct setting. Its range is in the field's unit. */
#ifndef SIM_UNITS_H
#define SIM_UNITS_H

#include "common/settings.h"

typedef bool value_parser(const struct setting *setting, const char *text, void *field,
			  char problem[SETTING_PROBLEM_SIZE]);

value_parser parse_duration; /* nanos: 250us, 10ms, 1.5s, 2min */
value_parser parse_seconds;  /* the same, and a bare number is seconds */
value_parser parse_rate;     /* uint64_t, bit/s: 9600, 500k, 1.5M, 1Gbit/s */
value_parser parse_size;     /* uint64_t, bytes: 1500B, 64kB, 1MB */
value_parser parse_share;    /* double, 0 to 1: 1%, 0.01; above 0 if `least` is 1 */
value_parser parse_whole;    /* uint64_t */
value_parser parse_real;     /* double */
value_parser parse_word;     /* uint64_t: the position in `words` */
value_parser parse_queue;    /* struct queue_limit: 25, 64kB, 50ms */

#endif
