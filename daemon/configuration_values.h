/* The settings whose values have a syntax or a check of their own. */
#ifndef DAEMON_CONFIGURATION_VALUES_H
#define DAEMON_CONFIGURATION_VALUES_H

#include "daemon/configuration.h"

/* The `parse` of a struct setting. */
typedef bool value_parser(const struct setting *setting, const char *text, void *field,
			  char problem[SETTING_PROBLEM_SIZE]);

value_parser value_parse_address;
value_parser value_parse_udp;
value_parser value_check_device_name;
value_parser value_check_user;
value_parser value_check_group;
value_parser value_parse_mode;
value_parser value_parse_queued_bytes;
value_parser value_check_tun;
value_parser value_parse_option;

#define MTU_TOO_SMALL "mtu: an IPv6 address needs at least 1280"
bool tun_mtu_fits(const struct tun_settings *tun);

#endif
