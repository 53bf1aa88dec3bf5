/*
 * A program that knows only Linux's socket interface. It talks to itself at the address that it is
 * given, and prints what each call did, so that the kernel and dccp-run can be compared.
 */
#ifndef PROBE_H
#define PROBE_H

#include <fcntl.h>
#include <linux/dccp.h>
#include <netinet/in.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

struct address {
	union {
		struct sockaddr any;
		struct sockaddr_in v4; /* its port is also that of v6 */
		struct sockaddr_in6 v6;
	};
	socklen_t length;
};

struct pair {
	int client, server;
};

extern struct address here; /* with port 0 */

/* SHOW prints a call with its result or error. MUST ends the program if the call fails. */
#define SHOW(call) show(#call, (long)(call))
#define MUST(call) must(#call, (long)(call))
void show(const char *call, long result);
int must(const char *call, long result);

int new_socket(int flags);
int new_listener(struct address *address);
struct pair new_pair(void);
void close_pair(struct pair pair);

int get_number(int fd, int level, int name);
int set_number(int fd, int level, int name, int number);

/* Waits for these events or a hang-up, and returns those that came. */
int await(int fd, short events);
int ready_now(int fd, short events);

/* Waits for a datagram, and prints it. */
void show_datagram(int fd);

void probe_opening(void);
void probe_options(void);
void probe_datagrams(void);
void probe_descriptors(void);
int echo_after_exec(void);

#endif
