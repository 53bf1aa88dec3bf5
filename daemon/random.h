/* Unpredictable bytes from OpenSSL's generator. For one thread. */
#ifndef DAEMON_RANDOM_H
#define DAEMON_RANDOM_H

#include <stddef.h>

/* Ends the process if the generator fails: guessable sequence numbers would be worse. */
void random_fill(void *bytes, size_t length);

#endif
