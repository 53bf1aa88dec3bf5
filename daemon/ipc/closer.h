/*
 * Closes clients' sockets off the loop.
 *
 * A client may attach descriptors to its messages. Whoever discards such a message may hold the
 * last reference to them, and then waits as their last close() would: for a TCP socket with
 * SO_LINGER, for as long as the client likes. So the loop never discards one. It leaves the message
 * in the socket, and gives here each socket that a client could have sent to.
 */
#ifndef IPC_CLOSER_H
#define IPC_CLOSER_H

#include <stdbool.h>

/* Takes SIGALRM and ITIMER_REAL. Until then every socket is closed at once. False on failure. */
bool closer_start(void);

/* Each closes a socket, now or soon. No event may still wait on it. */
void closer_take_connected(int fd);
void closer_take_listening(int fd);

/* While this holds, accept no clients. That bounds the descriptors that wait here. */
bool closer_is_behind(void);

#endif
