# The framing and its queues have no I/O, so that tests and fuzzers can link them alone.
noinst_LIBRARIES += libframing.a
libframing_a_SOURCES = \
	proxy/backlog.c proxy/backlog.h \
	proxy/frame.c proxy/frame.h \
	proxy/gather.c proxy/gather.h \
	proxy/order.c proxy/order.h \
	proxy/packer.c proxy/packer.h \
	proxy/reassembly.c proxy/reassembly.h \
	proxy/repair.c proxy/repair.h \
	proxy/transit.h

AM_CPPFLAGS += $(SSL_CFLAGS)

bin_PROGRAMS += dccp-proxy
dccp_proxy_LINK = $(LIBTOOL_LINK)
dccp_proxy_LDADD = libframing.a libdccp.la $(libsettings) $(libservice) $(libcommon) \
	$(EVENT_LIBS) $(SSL_LIBS) $(CRYPTO_LIBS) $(JANSSON_LIBS)
dccp_proxy_SOURCES = \
	proxy/caller.c \
	proxy/channel.c proxy/channel.h proxy/channel_internal.h proxy/channel_receive.c \
	proxy/channel_secure.c proxy/channel_send.c proxy/channel_settings.c \
	proxy/counters.c proxy/counters.h \
	proxy/credentials.c proxy/credentials.h \
	proxy/dtls.c proxy/dtls.h \
	proxy/endpoint.c proxy/endpoint.h \
	proxy/fleet.c proxy/fleet.h \
	proxy/flow.c \
	proxy/inlet.c \
	proxy/listener.c \
	proxy/main.c \
	proxy/outlet.c \
	proxy/overrun.h \
	proxy/plan.c proxy/plan.h \
	proxy/port.c \
	proxy/problem.h \
	proxy/process.c proxy/process.h \
	proxy/psk.c proxy/psk.h \
	proxy/relay.c proxy/relay.h proxy/relay_figures.c proxy/relay_internal.h \
	proxy/relay_config.c proxy/relay_config.h \
	proxy/report.c proxy/report.h \
	proxy/resolver.c proxy/resolver.h \
	proxy/retry.c proxy/retry.h \
	proxy/socket_option.h \
	proxy/udp.h proxy/udp_receive.c proxy/udp_send.c proxy/udp_socket.c \
	proxy/udp_route.c proxy/udp_route.h

dist_man_MANS += man/dccp-proxy.1 man/dccp-proxy.conf.5

proxysampledir = $(docdir)/examples
dist_proxysample_DATA = conf/dccp-proxy.conf

if HAVE_CMOCKA
relay_tests = tests/unit/test_relay_frame tests/unit/test_relay_packer \
	tests/unit/test_relay_reassembly tests/unit/test_relay_backlog \
	tests/unit/test_relay_repair tests/unit/test_relay_order tests/unit/test_relay_limits
check_PROGRAMS += $(relay_tests)
TESTS += $(relay_tests)
tests_unit_test_relay_frame_LDADD = libframing.a $(CMOCKA_LIBS)
tests_unit_test_relay_packer_LDADD = libframing.a $(CMOCKA_LIBS)
tests_unit_test_relay_reassembly_LDADD = libframing.a $(CMOCKA_LIBS)
tests_unit_test_relay_backlog_LDADD = libframing.a $(CMOCKA_LIBS)
tests_unit_test_relay_repair_LDADD = libframing.a $(CMOCKA_LIBS)
tests_unit_test_relay_order_LDADD = libframing.a $(CMOCKA_LIBS)
tests_unit_test_relay_limits_LDADD = libframing.a $(libcommon) $(CMOCKA_LIBS)
endif
