/* Connections whose address has gone from this host. */
#ifndef LINK_STRANDED_H
#define LINK_STRANDED_H

#include "link/links.h"
#include "proto/stack.h"

/*
 * A plain connection cannot change its address, so its program had best call again at once.
 * A multipath one looks for other uplinks instead.
 */
void end_stranded_connections(struct stack *stack, const struct links *links);

#endif
