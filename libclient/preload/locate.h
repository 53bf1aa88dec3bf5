/* Where dccp-run finds its library. */
#ifndef PRELOAD_LOCATE_H
#define PRELOAD_LOCATE_H

#include <limits.h>
#include <stdbool.h>

/* Gives an absolute path, or logs why not. */
bool locate_library(char path[PATH_MAX]);

#endif
