/* The limits on clients, for each user and for all. Admins are held only to those for all. */
#ifndef IPC_ADMISSION_H
#define IPC_ADMISSION_H

#include <stdbool.h>

struct client;
struct tuple;
struct verdict;

/* Whether a newcomer may wait to send its request. */
bool client_admit_request(const struct client *client, struct verdict *verdict);

/* Whether a request may become a socket. */
bool client_admit(const struct client *client, struct verdict *verdict);

/* The same for a listener's new connection, whose `other_end` waits until it is taken. */
bool client_admit_offer(const struct client *client, int other_end, struct verdict *verdict);

/* Logs that its queues are held short, if they are. */
void client_report_pressure(const struct client *client);

#endif
