#include "ipc/socket_file.h"

#include "common/log.h"
#include "daemon/identity.h"
#include "ipc/closer.h"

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

/* In a place like /tmp, fs.protected_regular refuses even root an O_CREAT of another's file. */
static int open_lock(const char *name)
{
	const int flags = O_RDWR | O_CLOEXEC | O_NOFOLLOW;
	int fd = open(name, flags);

	return fd >= 0 || errno != ENOENT ? fd : open(name, flags | O_CREAT, 0600);
}

/* An owner removes the file as it leaves, so a lock counts only while the file has the name. */
static bool take_lock(struct socket_file *file)
{
	char name[NAME_SIZE];

	lock_name(file, name);
	while (file->lock_fd < 0) {
		int fd = open_lock(name);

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
		  S_ISSOCK(status.st_mode)
			  ? "is in use by another program, such as systemd's dccpd.socket"
			  : "exists and is not a socket");
	return false;
}

/* The mode comes by the umask, as chmod() would follow a link that took the socket's place. */
static bool bind_path(struct socket_file *file, mode_t mode)
{
	int fd = new_socket(), result;
	mode_t usual;

	if (fd < 0)
		return complain(file);
	usual = umask(~mode & 0777);
	result = bind(fd, (const struct sockaddr *)&file->address, sizeof(file->address));
	umask(usual);
	if (result < 0) {
		complain(file);
		close(fd);
		return false;
	}
	file->fd = fd;
	return true;
}

static bool give_to_group(const struct socket_file *file, const struct socket_setup *setup)
{
	const char *path = file->address.sun_path;

	if (setup->group != NO_GROUP && lchown(path, (uid_t)-1, setup->group) == 0)
		return true;
	if (setup->needs_group) {
		log_error("cannot give %s to group %u: %s; dccpd must start as root or as a member",
			  path, setup->group, strerror(errno));
		return false;
	}
	log_info("%s group " DEFAULT_GROUP ", so the socket stays with group %u",
		 setup->group == NO_GROUP ? "there is no" : "this user is not in the", getegid());
	return true;
}

/*
 * If this fails, the files outlast the daemon, and the next one finds them stale. The directory
 * mostly does outlast it, and its owner could replace the socket of any later daemon.
 */
static void give_to_owner(const struct socket_file *file, const struct socket_setup *setup)
{
	bool with_directory = file->made_directory && setup->owner_is_dedicated;
	uid_t owner = setup->owner;
	char name[NAME_SIZE];
	struct stat lock;

	if (owner == geteuid())
		return;
	/* A second name would make it some other file, linked here for us to give away. */
	if (fstat(file->lock_fd, &lock) < 0 || lock.st_nlink != 1 ||
	    fchown(file->lock_fd, owner, NO_GROUP) < 0 ||
	    lchown(file->address.sun_path, owner, NO_GROUP) < 0 ||
	    (with_directory && lchown(directory_name(file, name), owner, NO_GROUP) < 0))
		log_debug("%s may be left behind at the end", file->address.sun_path);
}

static bool make_directory(struct socket_file *file)
{
	char name[NAME_SIZE];
	mode_t usual = umask(0); /* the socket's own mode decides who gets in */

	file->made_directory = mkdir(directory_name(file, name), 0755) == 0;
	umask(usual);
	return file->made_directory || errno == EEXIST || complain(file);
}

static bool create(struct socket_file *file, const struct socket_setup *setup)
{
	if (*setup->path == '\0' || strlen(setup->path) >= sizeof(file->address.sun_path)) {
		log_error("the socket's path must have 1 to %zu bytes: '%s'",
			  sizeof(file->address.sun_path) - 1, setup->path);
		return false;
	}
	memcpy(file->address.sun_path, setup->path, strlen(setup->path) + 1);
	if (!make_directory(file) || !take_lock(file) || !clear_path(file) ||
	    !bind_path(file, setup->mode) || !give_to_group(file, setup))
		return false;
	give_to_owner(file, setup);
	/* Nobody can connect before this, so the group was in time. */
	return listen(file->fd, SOMAXCONN) == 0 || complain(file);
}

static bool inherit(struct socket_file *file, int fd)
{
	socklen_t size = sizeof(file->address) - 1; /* so that the name is terminated */
	int flags = fcntl(fd, F_GETFL);

	file->fd = fd;
	file->is_inherited = true;
	if (flags < 0 || fcntl(fd, F_SETFL, flags | O_NONBLOCK) < 0 ||
	    getsockname(fd, (struct sockaddr *)&file->address, &size) < 0) {
		log_error("cannot use the socket that was passed: %s", strerror(errno));
		return false;
	}
	if (file->address.sun_path[0] == '\0')
		file->address.sun_path[0] = '@'; /* an abstract name, as systemd writes it */
	return true;
}

bool socket_file_open(struct socket_file *file, const struct socket_setup *setup)
{
	*file = (struct socket_file){ .fd = -1, .lock_fd = -1, .address.sun_family = AF_UNIX };
	if (setup->inherited_fd >= 0 ? inherit(file, setup->inherited_fd) : create(file, setup))
		return true;
	socket_file_close(file);
	return false;
}

void socket_file_withdraw(struct socket_file *file)
{
	if (file->fd < 0)
		return;
	if (!file->is_inherited)
		(void)unlink(file->address.sun_path); /* at worst, the next daemon finds it stale */
	closer_take_listening(file->fd);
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
