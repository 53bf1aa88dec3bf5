noinst_LIBRARIES += liblink.a
liblink = liblink.a $(EVENT_LIBS) $(MNL_LIBS) $(JANSSON_LIBS) $(URING_LIBS)
liblink_a_SOURCES = \
	daemon/link/address_set.h \
	daemon/link/batch.c daemon/link/batch.h \
	daemon/link/counters.h \
	daemon/link/host.c daemon/link/host.h \
	daemon/link/host_network.c daemon/link/host_network.h \
	daemon/link/icmp.c daemon/link/icmp.h \
	daemon/link/ip.c daemon/link/ip.h \
	daemon/link/ip_host.c daemon/link/ip_host.h \
	daemon/link/link.h \
	daemon/link/links.c daemon/link/links.h \
	daemon/link/netlink.c daemon/link/netlink.h \
	daemon/link/reassembly.c daemon/link/reassembly.h \
	daemon/link/socket_link.c daemon/link/socket_link.h \
	daemon/link/socket_receive.c daemon/link/socket_send.c daemon/link/socket_share.c \
	daemon/link/startup.c daemon/link/startup.h \
	daemon/link/stranded.c daemon/link/stranded.h \
	daemon/link/tun.c daemon/link/tun.h \
	daemon/link/tun_device.c daemon/link/tun_device.h \
	daemon/link/tun_io.c daemon/link/tun_io.h \
	daemon/link/udp.c daemon/link/udp.h \
	daemon/link/uplinks.c daemon/link/uplinks.h

if HAVE_CMOCKA
link_tests = tests/unit/test_ip tests/unit/test_icmp tests/unit/test_fragments tests/unit/test_links \
	tests/unit/test_read_pass
check_PROGRAMS += $(link_tests)
TESTS += $(link_tests)
check_LIBRARIES += libiprig.a
libiprig_a_SOURCES = tests/unit/ip_rig.c tests/unit/ip_rig.h
link_test_libs = $(liblink) $(libcore) $(libcommon) $(CMOCKA_LIBS)
tests_unit_test_ip_LDADD = libiprig.a $(link_test_libs)
tests_unit_test_icmp_LDADD = libiprig.a $(link_test_libs)
tests_unit_test_fragments_LDADD = libiprig.a $(link_test_libs)
tests_unit_test_links_LDADD = $(link_test_libs)
tests_unit_test_read_pass_LDADD = $(link_test_libs)
endif
