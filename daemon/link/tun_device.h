/* Making the TUN device and its routes, with a message for each way in which that can fail. */
#ifndef LINK_TUN_DEVICE_H
#define LINK_TUN_DEVICE_H

#include "link/tun.h"

/*
 * Returns a non-blocking descriptor and the device's name, or logs why not and returns -1.
 * The device and its routes vanish with the descriptor, however the process ends.
 */
int tun_device_create(const struct tun_settings *settings, char name[IF_NAMESIZE]);

#endif
