/* What will become of the video that waits, if the path goes on as it does. No state and no I/O. */
#ifndef PROXY_ENGINE_OUTLOOK_H
#define PROXY_ENGINE_OUTLOOK_H

#include "proxy/engine/sieve.h"

struct forecast {
	double rate;	      /* of the path, in bytes a second */
	nanos start;	      /* when the first datagram can leave */
	nanos latency;	      /* a datagram must have left this long after it came, */
	nanos least_deadline; /* or by this time */
	nanos overtime;	      /* a frame that others need may take this much more */
};

/* For one frame, which is the first of its stream that has not begun to leave. */
struct outlook {
	bool is_tight;		 /* something is too slow, if nothing is dropped */
	double disposable_share; /* of the disposable frames must go, after the null packets */

	/* If all of those go: */
	bool is_late;	  /* the frame itself */
	bool is_crowded;  /* anything */
	bool is_overfull; /* anything, by more than the half of the overtime that repairs leave */
	bool has_key;	  /* a later key frame of its stream waits */
	/* It is overfull, and a later cut would leave the next group under half of its time. */
	bool delays_key;
};

struct outlook outlook_for(const struct video_frame *frame, const struct sieve *sieve,
			   const struct forecast *forecast);

#endif
