/*
 * Standard input or output as a socket that never blocks. A thread copies between the two, so a
 * file, a pipe and a terminal all look alike to the loop. O_NONBLOCK would not do: files ignore it,
 * and the shell shares it. A process has one pump, and nothing ever waits for its thread.
 */
#ifndef PROXY_ENDS_PUMP_H
#define PROXY_ENDS_PUMP_H

#include <stdint.h>

/* `stream` is STDIN_FILENO or STDOUT_FILENO. Returns the socket, or -1 with errno set. */
int pump_start(int stream);

/* Once the socket has ended: 0 at the end of input, EPIPE if the reader has left, or an errno. */
int pump_error(void);

/* The bytes that standard output has taken. */
uint64_t pump_written(void);

#endif
