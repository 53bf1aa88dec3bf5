#include "ipc/socket_file.h"

#include "common/log.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#define NAME_SIZE (sizeof(struct sockaddr_un) + sizeof(".lock"))

static const char *lock_name(const struct socket_file *file, char name[NAME_SIZE])
{
	(void)snprintf(name, NAME_SIZE, "%s.lock", file->address.sun_path);
	return name;
}

static const char *directory_name(const struct socket_file *file, char name[NAME_SIZE])
{
	(void)snprintf(name, NAME_SIZE, "%s", file->address.sun_path);
	return dirname(name);
}

static bool complain(const struct socket_file *file)
{
	const char *path = file->address.sun_path;

	if (errno == EWOULDBLOCK || errno == EADDRINUSE)
		log_error("another dccpd is already running at %s; stop it, or choose another "
			  "--socket",
			  path);
	else
		log_error("cannot create the socket %s: %s; choose another path with --socket",
			  path, strerror(errno));
	return false;
}

static bool still_names(const char *name, int fd)
{
	struct stat named, opened;

	return stat(name, &named) == 0 && fstat(fd, &opened) == 0 &&
	       named.st_dev == opened.st_dev && named.st_ino == opened.st_ino;
}

/* An owner removes the file as it leaves, so a lock counts only while the file has the name. */
static bool take_lock(struct socket_file *file)
{
	char name[NAME_SIZE];

	lock_name(file, name);
	while (file->lock_fd < 0) {
		int fd = open(name, O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600);

		if (fd < 0)
			return complain(file);
		if (flock(fd, LOCK_EX | LOCK_NB) < 0) {
			complain(file);
			close(fd);
			return false;
		}
		if (still_names(name, fd))
			file->lock_fd = fd;
		else
			close(fd);
	}
	return true;
}

static int new_socket(void)
{
	return socket(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
}

/* We hold the lock, but the path may be a slip of the hand: remove nothing but a dead socket. */
static bool clear_path(const struct socket_file *file)
{
	const char *path = file->address.sun_path;
	struct stat status;
	bool dead;
	int probe;

	if (lstat(path, &status) < 0)
		return errno == ENOENT || complain(file);
	probe = new_socket();
	if (probe < 0)
		return complain(file);
	dead = S_ISSOCK(status.st_mode) &&
	       connect(probe, (const struct sockaddr *)&file->address, sizeof(file->address)) < 0 &&
	       errno == ECONNREFUSED;
	close(probe);
	if (dead)
		return unlink(path) == 0 || complain(file);
	log_error("%s %s; choose another path with --socket", path,
		  S_ISSOCK(status.st_mode) ? "is in use by another program"
					   : "exists and is not a socket");
	return false;
}

static bool start_listening(struct socket_file *file)
{
	int fd = new_socket();

	if (fd < 0)
		return complain(file);
	if (bind(fd, (const struct sockaddr *)&file->address, sizeof(file->address)) < 0) {
		complain(file);
		close(fd);
		return false;
	}
	file->fd = fd;
	/* Nobody can connect before listen(), so the mode is in time. */
	return (chmod(file->address.sun_path, 0660) == 0 && listen(fd, SOMAXCONN) == 0) ||
	       complain(file);
}

bool socket_file_open(struct socket_file *file, const char *path)
{
	char name[NAME_SIZE];

	*file = (struct socket_file){ .fd = -1, .lock_fd = -1, .address.sun_family = AF_UNIX };
	if (*path == '\0' || strlen(path) >= sizeof(file->address.sun_path)) {
		log_error("the socket's path must have 1 to %zu bytes: '%s'",
			  sizeof(file->address.sun_path) - 1, path);
		return false;
	}
	memcpy(file->address.sun_path, path, strlen(path) + 1);
	file->made_directory = mkdir(directory_name(file, name), 0755) == 0;
	if (!file->made_directory && errno != EEXIST)
		return complain(file);
	if (take_lock(file) && clear_path(file) && start_listening(file))
		return true;
	socket_file_close(file);
	return false;
}

void socket_file_withdraw(struct socket_file *file)
{
	if (file->fd < 0)
		return;
	(void)unlink(file->address.sun_path); /* at worst, the next daemon finds it stale */
	close(file->fd);
	file->fd = -1;
}

void socket_file_close(struct socket_file *file)
{
	char name[NAME_SIZE];

	socket_file_withdraw(file);
	if (file->lock_fd >= 0) {
		(void)unlink(lock_name(file, name));
		close(file->lock_fd);
		file->lock_fd = -1;
	}
	if (file->made_directory)
		(void)rmdir(directory_name(file, name));
	file->made_directory = false;
}
