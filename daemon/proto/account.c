#include "proto/account.h"

#include <stdlib.h>

struct account *account_open(struct accounts *accounts, uint32_t user)
{
	struct account *account;

	LIST_FOREACH (account, &accounts->by_user[user % ACCOUNT_BUCKETS], link)
		if (account->user == user)
			return account_hold(account);
	account = malloc(sizeof(*account));
	if (!account)
		return NULL;
	*account = (struct account){ .all = accounts, .user = user, .holders = 1 };
	LIST_INSERT_HEAD(&accounts->by_user[user % ACCOUNT_BUCKETS], account, link);
	return account;
}

struct account *account_hold(struct account *account)
{
	account->holders++;
	return account;
}

void account_release(struct account *account)
{
	if (--account->holders > 0)
		return;
	LIST_REMOVE(account, link);
	free(account);
}
