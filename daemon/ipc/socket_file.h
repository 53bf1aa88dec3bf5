/* The daemon's listening socket in the file system, and the lock that says whose it is. */
#ifndef IPC_SOCKET_FILE_H
#define IPC_SOCKET_FILE_H

#include <stdbool.h>
#include <sys/types.h>
#include <sys/un.h>

#define NO_GROUP ((gid_t) - 1)

struct socket_setup {
	int inherited_fd; /* unless -1, it is listening, and its file is left to whoever made it */
	const char *path;
	mode_t mode;
	uid_t owner; /* whom the daemon will run as; it gets the files, so as to remove them */
	bool owner_is_dedicated; /* to dccpd; only such a one gets a new directory too */
	gid_t group;
	bool needs_group; /* or else the process's own will do */
};

struct socket_file {
	int fd;
	int lock_fd;
	bool is_inherited;
	bool made_directory;
	struct sockaddr_un address;
};

/*
 * Makes the directory if need be. PATH.lock decides who owns the path: a dead daemon's socket is
 * replaced, a live one's is refused. Logs why it fails.
 */
bool socket_file_open(struct socket_file *file, const struct socket_setup *setup);

/* Closes and removes the socket, but keeps the lock. */
void socket_file_withdraw(struct socket_file *file);

/* Removes everything that socket_file_open() made, as far as the daemon's user may. */
void socket_file_close(struct socket_file *file);

#endif
