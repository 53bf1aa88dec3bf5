/* The daemon's listening socket in the file system, and the lock that says whose it is. */
#ifndef IPC_SOCKET_FILE_H
#define IPC_SOCKET_FILE_H

#include <stdbool.h>
#include <sys/un.h>

struct socket_file {
	int fd;
	int lock_fd;
	bool made_directory;
	struct sockaddr_un address;
};

/* Logs why it fails. */
bool socket_file_open(struct socket_file *file, const char *path);

/* Closes and removes the socket, but keeps the lock. */
void socket_file_withdraw(struct socket_file *file);

/* Removes everything that socket_file_open() made. */
void socket_file_close(struct socket_file *file);

#endif
