# The framing and its queues have no I/O, so that tests and fuzzers can link them alone.
noinst_LTLIBRARIES += libframing.la
libframing_la_SOURCES = \
	proxy/backlog.c proxy/backlog.h \
	proxy/frame.c proxy/frame.h \
	proxy/packer.c proxy/packer.h \
	proxy/reassembly.c proxy/reassembly.h

bin_PROGRAMS += dccp-proxy
dccp_proxy_LDADD = libframing.la libdccp.la libcommon.la $(EVENT_LIBS)
dccp_proxy_SOURCES = \
	proxy/backoff.h \
	proxy/caller.c \
	proxy/channel.c proxy/channel.h proxy/channel_data.c proxy/channel_internal.h \
	proxy/counters.c proxy/counters.h \
	proxy/listener.c \
	proxy/main.c \
	proxy/relay.c proxy/relay.h proxy/relay_internal.h \
	proxy/relay_config.c proxy/relay_config.h \
	proxy/udp.h proxy/udp_receive.c proxy/udp_send.c proxy/udp_socket.c

dist_man_MANS += man/dccp-proxy.1

if HAVE_CMOCKA
framing_tests = tests/unit/test_relay_frame tests/unit/test_relay_packer \
	tests/unit/test_relay_reassembly tests/unit/test_relay_backlog
check_PROGRAMS += $(framing_tests)
TESTS += $(framing_tests)
tests_unit_test_relay_frame_LDADD = libframing.la $(CMOCKA_LIBS)
tests_unit_test_relay_packer_LDADD = libframing.la $(CMOCKA_LIBS)
tests_unit_test_relay_reassembly_LDADD = libframing.la $(CMOCKA_LIBS)
tests_unit_test_relay_backlog_LDADD = libframing.la $(CMOCKA_LIBS)
endif
