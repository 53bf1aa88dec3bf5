/* The TCP throughput equation (RFC 5348 3.1), with b = 1 and t_RTO = 4R, and its inverse. */
#ifndef CCID_TFRC_EQUATION_H
#define CCID_TFRC_EQUATION_H

/* The packets for each round trip that a loss event rate above 0 allows. */
double tfrc_equation(double p);

/* The loss interval, 1/p, that allows this many. It is from 1 to 2^32. */
double tfrc_interval_for(double packets_per_rtt);

#endif
