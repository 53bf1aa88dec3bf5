/* Descriptors that are copied, replaced, inherited and shared. */
#include "probe.h"

#include <pthread.h>
#include <spawn.h>
#include <sys/syscall.h>
#include <sys/wait.h>

static void copies(void)
{
	struct address address;
	int listener = new_listener(&address), original = new_socket(0);
	int early = MUST(dup(original)), server, late;

	MUST(connect(original, &address.any, address.length));
	server = MUST(accept(listener, NULL, NULL));
	late = MUST(fcntl(original, F_DUPFD_CLOEXEC, 100));
	close(original);
	SHOW(write(early, "early", 5));
	show_datagram(server);
	SHOW(write(late, "late", 4));
	show_datagram(server);
	SHOW(shutdown(early, SHUT_WR));
	SHOW(write(late, "shut", 4));
	MUST(dup3(server, early, O_CLOEXEC));
	SHOW(write(early, "as the server", 13));
	show_datagram(late);
	close(early);
	close(late);
	close(server);
	close(listener);
}

/* However a socket is closed, its number must be free for a plain descriptor. */
static void reuse(void)
{
	for (int way = 0; way < 3; way++) {
		struct pair pair = new_pair();
		int ends[2];

		MUST(pipe(ends));
		if (way == 0) {
			MUST(syscall(SYS_close_range, pair.client, pair.client, 0));
		} else if (way == 1) {
			FILE *stream = fdopen(pair.client, "r");

			MUST(stream ? fclose(stream) : -1);
		}
		MUST(dup2(ends[1], pair.client));
		SHOW(write(pair.client, "piped", 5));
		show_datagram(ends[0]);
		show_datagram(pair.server);
		close_pair(pair);
		close(ends[0]);
		close(ends[1]);
	}
}

static int exit_status(pid_t child)
{
	int status = 0;

	MUST(waitpid(child, &status, 0));
	return status;
}

static void *read_until_cancelled(void *fd)
{
	show_datagram(*(int *)fd);
	return NULL;
}

static void fork_beside_a_thread(void)
{
	struct pair pair = new_pair();
	pthread_t reader;
	void *result = NULL;
	pid_t child;

	SHOW(pthread_create(&reader, NULL, read_until_cancelled, &pair.client));
	child = MUST(fork());
	if (child == 0)
		_exit(write(pair.client, "child", 5) != 5 || shutdown(pair.client, SHUT_WR) < 0);
	SHOW(exit_status(child));
	show_datagram(pair.server);
	SHOW(write(pair.client, "parent", 6));
	SHOW(pthread_cancel(reader));
	SHOW(pthread_join(reader, &result));
	SHOW(result == PTHREAD_CANCELED);
	SHOW(write(pair.server, "unharmed", 8));
	show_datagram(pair.client);
	close_pair(pair);
}

/* As under inetd, the socket is standard input and output. */
int echo_after_exec(void)
{
	struct address peer = { .length = sizeof(peer.v6) };
	char text[100];
	int length = MUST(read(STDIN_FILENO, text, 50));

	MUST(getpeername(STDIN_FILENO, &peer.any, &peer.length));
	length += sprintf(text + length, " family %d CCID %d", peer.any.sa_family,
			  get_number(STDIN_FILENO, SOL_DCCP, DCCP_SOCKOPT_RX_CCID));
	return write(STDOUT_FILENO, text, (size_t)length) != length;
}

static void across_exec(void)
{
	struct pair pair = new_pair();
	posix_spawn_file_actions_t actions;
	char *arguments[] = { "probe", NULL };
	pid_t child;

	SHOW(write(pair.client, "inherited", 9));
	MUST(-posix_spawn_file_actions_init(&actions));
	MUST(-posix_spawn_file_actions_adddup2(&actions, pair.server, STDIN_FILENO));
	MUST(-posix_spawn_file_actions_adddup2(&actions, pair.server, STDOUT_FILENO));
	MUST(-posix_spawn(&child, "/proc/self/exe", &actions, NULL, arguments, environ));
	MUST(-posix_spawn_file_actions_destroy(&actions));
	SHOW(exit_status(child));
	show_datagram(pair.client);
	close_pair(pair);
}

void probe_descriptors(void)
{
	copies();
	reuse();
	fork_beside_a_thread();
	across_exec();
}
