/* One value of a configuration file, checked and stored as its row of the table says. */
#ifndef COMMON_SETTINGS_VALUE_H
#define COMMON_SETTINGS_VALUE_H

#include "common/settings.h"

#include <libconfig.h>

/* For every type but SETTING_GROUP and SETTING_LIST. On failure it says what was expected. */
bool settings_store_value(const struct setting *setting, const config_setting_t *node, void *field,
			  char problem[SETTING_PROBLEM_SIZE]);

#endif
