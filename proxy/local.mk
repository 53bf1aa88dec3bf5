# The framing and its queues have no I/O, so that tests and fuzzers can link them alone.
noinst_LIBRARIES += libengine.a
libengine_a_SOURCES = \
	proxy/engine/backlog.c proxy/engine/backlog.h \
	proxy/engine/frame.c proxy/engine/frame.h \
	proxy/ends/gather.c proxy/ends/gather.h \
	proxy/engine/order.c proxy/engine/order.h \
	proxy/engine/packer.c proxy/engine/packer.h \
	proxy/engine/reassembly.c proxy/engine/reassembly.h \
	proxy/engine/repair.c proxy/engine/repair.h \
	proxy/engine/transit.h

AM_CPPFLAGS += $(SSL_CFLAGS)

bin_PROGRAMS += dccp-proxy
dccp_proxy_LINK = $(LIBTOOL_LINK)
dccp_proxy_LDADD = libengine.a libdccp.la $(libsettings) $(libservice) $(libcommon) \
	$(EVENT_LIBS) $(SSL_LIBS) $(CRYPTO_LIBS) $(JANSSON_LIBS) -lpthread
dccp_proxy_SOURCES = \
	proxy/caller.c \
	proxy/channel.c proxy/channel.h proxy/channel_internal.h proxy/channel_receive.c \
	proxy/channel_secure.c proxy/channel_send.c proxy/channel_settings.c \
	proxy/engine/counters.c proxy/engine/counters.h \
	proxy/secure/credentials.c proxy/secure/credentials.h \
	proxy/secure/dtls.c proxy/secure/dtls.h \
	proxy/ends/end_url.c proxy/ends/end_url.h \
	proxy/relay_set.c proxy/relay_set.h \
	proxy/flow.c \
	proxy/inlet.c \
	proxy/listener.c \
	proxy/main.c \
	proxy/outlet.c \
	proxy/engine/overrun.h \
	proxy/process_config.c proxy/process_config.h \
	proxy/problem.h \
	proxy/process.c proxy/process.h \
	proxy/secure/psk.c proxy/secure/psk.h \
	proxy/relay.c proxy/relay.h proxy/relay_figures.c proxy/relay_internal.h \
	proxy/relay_config.c proxy/relay_config.h \
	proxy/report.c proxy/report.h \
	proxy/ends/resolver.c proxy/ends/resolver.h \
	proxy/retry.c proxy/retry.h \
	proxy/ends/sockets.h \
	proxy/ends/lookup.c proxy/ends/lookup.h \
	proxy/ends/own_output.c proxy/ends/own_output.h \
	proxy/ends/reader.c proxy/ends/reader.h \
	proxy/ends/udp_end.c proxy/ends/udp_end.h \
	proxy/ends/udp_input.c proxy/ends/udp_input.h \
	proxy/ends/udp_output.c proxy/ends/udp_output.h \
	proxy/ends/udp_keys.c proxy/ends/udp_keys.h \
	proxy/ends/url_keys.c proxy/ends/url_keys.h \
	proxy/ends/udp.h proxy/ends/udp_receive.c proxy/ends/udp_send.c proxy/ends/udp_socket.c \
	proxy/ends/udp_route.c proxy/ends/udp_route.h

dist_man_MANS += man/dccp-proxy.1 man/dccp-proxy.conf.5

proxysampledir = $(docdir)/examples
dist_proxysample_DATA = conf/dccp-proxy.conf

if HAVE_CMOCKA
relay_tests = tests/unit/test_relay_frame tests/unit/test_relay_packer \
	tests/unit/test_relay_reassembly tests/unit/test_relay_backlog \
	tests/unit/test_relay_repair tests/unit/test_relay_order tests/unit/test_relay_limits
check_PROGRAMS += $(relay_tests)
TESTS += $(relay_tests)
tests_unit_test_relay_frame_LDADD = libengine.a $(CMOCKA_LIBS)
tests_unit_test_relay_packer_LDADD = libengine.a $(CMOCKA_LIBS)
tests_unit_test_relay_reassembly_LDADD = libengine.a $(CMOCKA_LIBS)
tests_unit_test_relay_backlog_LDADD = libengine.a $(CMOCKA_LIBS)
tests_unit_test_relay_repair_LDADD = libengine.a $(CMOCKA_LIBS)
tests_unit_test_relay_order_LDADD = libengine.a $(CMOCKA_LIBS)
tests_unit_test_relay_limits_LDADD = libengine.a $(libcommon) $(CMOCKA_LIBS)
endif
