/* Reading, writing and waiting. */
#include "probe.h"

#include <signal.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/select.h>
#include <sys/time.h>
#include <sys/uio.h>

/* What _FORTIFY_SOURCE calls, when the optimizer is on and cannot prove the call safe. */
ssize_t checked_read(int fd, void *data, size_t size, size_t room) __asm__("__read_chk");
ssize_t checked_recv(int fd, void *data, size_t size, size_t room, int flags) __asm__("__recv_chk");
ssize_t checked_recvfrom(int fd, void *data, size_t size, size_t room, int flags,
			 struct sockaddr *address, socklen_t *length) __asm__("__recvfrom_chk");

static int waiting_size(int fd)
{
	int size = 0;

	return ioctl(fd, FIONREAD, &size) < 0 ? -1 : size;
}

static void peeking_and_truncating(struct pair pair)
{
	char text[16] = "";
	struct iovec pieces[] = { { text, 2 }, { text + 4, 3 } };
	struct address from = here;
	struct msghdr message = { .msg_name = &from.any,
				  .msg_namelen = from.length,
				  .msg_iov = pieces,
				  .msg_iovlen = 2 };

	SHOW(waiting_size(pair.server));
	SHOW(recv(pair.server, text, 1, MSG_DONTWAIT));
	SHOW(send(pair.client, "0123456789", 10, 0));
	SHOW(sendto(pair.client, "abc", 3, 0, &here.any, here.length));
	SHOW(recv(pair.server, text, 4, MSG_PEEK));
	SHOW(recv(pair.server, NULL, 0, MSG_PEEK | MSG_TRUNC));
	SHOW(waiting_size(pair.server));
	SHOW(read(pair.server, text, 0));
	SHOW(recvmsg(pair.server, &message, 0));
	SHOW(message.msg_flags);
	SHOW(message.msg_namelen);
	printf("scattered '%.2s' '%.3s'\n", text, text + 4);
	SHOW(recvfrom(pair.server, text, 1, MSG_TRUNC, &from.any, &from.length));
	SHOW(from.length);

	SHOW(write(pair.client, "", 0));
	SHOW(await(pair.server, POLLIN));
	SHOW(recv(pair.server, text, sizeof(text), 0));
	SHOW(ready_now(pair.server, POLLIN));
}

static void other_calls(struct pair pair)
{
	char text[2][16] = { "" };
	struct iovec out[] = { { "one", 3 }, { "three", 5 } };
	struct iovec in[] = { { text[0], sizeof(text[0]) }, { text[1], sizeof(text[1]) } };
	struct mmsghdr batch[] = { { .msg_hdr = { .msg_iov = &out[0], .msg_iovlen = 1 } },
				   { .msg_hdr = { .msg_iov = &out[1], .msg_iovlen = 1 } } };

	SHOW(writev(pair.client, out, 2));
	SHOW(readv(pair.server, in, 2));
	SHOW(pwritev2(pair.client, out, 1, -1, 0));
	SHOW(preadv2(pair.server, in, 1, -1, 0));
	SHOW(sendmmsg(pair.client, batch, 2, 0));
	batch[0].msg_hdr.msg_iov = &in[0];
	batch[1].msg_hdr.msg_iov = &in[1];
	SHOW(recvmmsg(pair.server, batch, 2, 0, NULL));
	printf("batch '%.*s' '%.*s'\n", (int)batch[0].msg_len, text[0], (int)batch[1].msg_len,
	       text[1]);
	SHOW(write(pair.client, "alone", 5));
	SHOW(recvmmsg(pair.server, batch, 2, MSG_WAITFORONE, NULL));

	for (size_t size = 1; size <= 3; size++)
		MUST(write(pair.client, "abc", size));
	SHOW(checked_read(pair.server, text, 8, sizeof(text)));
	SHOW(checked_recv(pair.server, text, 8, sizeof(text), 0));
	SHOW(checked_recvfrom(pair.server, text, 8, sizeof(text), 0, NULL, NULL));
}

static void sizes(struct pair pair)
{
	static char data[100000];
	int largest = MUST(get_number(pair.client, SOL_DCCP, DCCP_SOCKOPT_GET_CUR_MPS));

	SHOW(largest >= 1200);
	SHOW(send(pair.client, data, sizeof(data), 0));
	SHOW(send(pair.client, data, 1200, 0));
	SHOW(recv(pair.server, data, sizeof(data), 0));
}

static void multiplexing(struct pair pair)
{
	struct epoll_event event = { .events = EPOLLIN | EPOLLET };
	int epoll = MUST(epoll_create1(0));
	fd_set readable;

	MUST(epoll_ctl(epoll, EPOLL_CTL_ADD, pair.client, &event));
	SHOW(epoll_wait(epoll, &event, 1, 0));
	SHOW(write(pair.server, "wake", 4));
	SHOW(epoll_wait(epoll, &event, 1, -1));
	SHOW(event.events);
	FD_ZERO(&readable);
	FD_SET(pair.client, &readable);
	FD_SET(pair.server, &readable);
	SHOW(select(FD_SETSIZE, &readable, NULL, NULL, NULL));
	SHOW(FD_ISSET(pair.client, &readable));
	show_datagram(pair.client);
	close(epoll);
}

static int written_by_handler;

static void on_alarm(int signal)
{
	ssize_t written = write(written_by_handler, "from a handler", 14);

	(void)signal;
	(void)written;
}

static void interruptions(struct pair pair)
{
	struct itimerval soon = { .it_value.tv_usec = 20000 },
			 often = { soon.it_value, soon.it_value };
	struct sigaction action = { .sa_handler = on_alarm, .sa_flags = SA_RESTART };
	char byte;

	written_by_handler = pair.client;
	MUST(sigaction(SIGALRM, &action, NULL));
	MUST(setitimer(ITIMER_REAL, &soon, NULL));
	show_datagram(pair.server);

	written_by_handler = -1;
	action.sa_flags = 0;
	MUST(sigaction(SIGALRM, &action, NULL));
	MUST(setitimer(ITIMER_REAL, &often, NULL));
	SHOW(read(pair.server, &byte, 1));
	MUST(setitimer(ITIMER_REAL, &(struct itimerval){ 0 }, NULL));

	SHOW(setsockopt(pair.server, SOL_SOCKET, SO_RCVTIMEO, &soon.it_value,
			sizeof(soon.it_value)));
	SHOW(read(pair.server, &byte, 1));
}

void probe_datagrams(void)
{
	static void (*const probes[])(struct pair) = { peeking_and_truncating, other_calls, sizes,
						       multiplexing, interruptions };

	for (size_t i = 0; i < sizeof(probes) / sizeof(*probes); i++) {
		struct pair pair = new_pair();

		probes[i](pair);
		close_pair(pair);
	}
}
