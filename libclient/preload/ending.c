/* shutdown(), and the error that ends a connection. */
#include "libclient/preload/emulated.h"

/* Linux sends nothing on shutdown(): a program can end its sending, and still await replies. */
int emulated_shutdown(int fd, struct emulated *sock, int how)
{
	enum phase phase = current_phase(fd, sock);

	if (how != SHUT_RD && how != SHUT_WR && how != SHUT_RDWR)
		return failure(EINVAL);
	if (phase == PHASE_LISTENING && how == SHUT_WR)
		return 0;
	if (phase == PHASE_LISTENING || phase == PHASE_CONNECTING) {
		sock->receive_shut = true;
		sock->owes_outcome = false;
		sock->phase = PHASE_SPENT;
		return REAL(shutdown)(fd, SHUT_RDWR);
	}
	if (phase != PHASE_CONNECTED || sock->ended)
		return failure(ENOTCONN);
	if (how != SHUT_RD)
		sock->send_shut = true;
	if (how == SHUT_WR)
		return 0;
	sock->receive_shut = true;
	/* This wakes whoever waits. With both halves shut, the daemon closes the connection. */
	return REAL(shutdown)(fd, sock->send_shut ? SHUT_RDWR : SHUT_RD);
}

void note_end(struct emulated *sock, const struct wire_end *end)
{
	if (atomic_exchange(&sock->ended, true))
		return;
	sock->was_reset = end->reset_by_peer;
	sock->error =
		end->error && end->reset_code == DCCP_RESET_BAD_SERVICE_CODE ? EBADRQC : end->error;
}

int take_error(struct emulated *sock)
{
	return atomic_exchange(&sock->error, 0);
}

int find_error(int fd, struct emulated *sock)
{
	if (current_phase(fd, sock) == PHASE_CONNECTED)
		(void)next_datagram_size(fd, sock);
	return take_error(sock);
}
