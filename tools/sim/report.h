/* The results of a run. Fields are only ever added. */
#ifndef SIM_REPORT_H
#define SIM_REPORT_H

#include "tools/sim/sim.h"

#include <jansson.h>

/* NULL if out of memory. */
json_t *report_build(const struct sim *sim);

/* The same for people. */
void summary_print(const json_t *report);

#endif
