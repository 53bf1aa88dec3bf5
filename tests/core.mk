# Tests of the protocol core: packet scripts in unit/, whole flows in sim/.
if HAVE_CMOCKA
check_LIBRARIES += libcoretest.a
libcoretest_a_SOURCES = tests/unit/app.c tests/unit/app.h tests/unit/script.c tests/unit/script.h \
	tests/unit/ccid2_peer.c tests/unit/ccid2_peer.h \
	tests/unit/multipath_peer.c tests/unit/multipath_peer.h \
	tests/sim/lies.c tests/sim/lies.h tests/sim/pair.c tests/sim/pair.h
libcoretest = libcoretest.a $(libcore) $(CMOCKA_LIBS)

# A test program that sets neither _SOURCES nor _LDADD is its one C file, linked with this.
LDADD = $(libcoretest)

core_tests = \
	tests/unit/test_packet \
	tests/unit/test_sequence \
	tests/unit/test_features \
	tests/unit/test_ack_vector \
	tests/unit/test_sent_log \
	tests/unit/test_ccid2_window \
	tests/unit/test_ccid2_timeouts \
	tests/unit/test_ccid2_acks \
	tests/unit/test_live \
	tests/unit/test_datagrams \
	tests/unit/test_send_queue \
	tests/unit/test_advice \
	tests/unit/test_listener \
	tests/unit/test_users \
	tests/unit/test_path_errors \
	tests/unit/test_in_udp \
	tests/unit/test_multipath_opening \
	tests/unit/test_multipath_joins \
	tests/unit/test_multipath_data \
	tests/unit/test_multipath_addresses \
	tests/unit/test_multipath_closing \
	tests/sim/test_black_hole \
	tests/sim/test_recovery \
	tests/sim/test_false_alarms \
	tests/sim/test_ns2_cases \
	tests/sim/test_hostile_link \
	tests/sim/test_live_choice \
	tests/sim/test_ccid2_flows \
	tests/unit/test_handshake
check_PROGRAMS += $(core_tests)
TESTS += $(core_tests)
tests_unit_test_users_LDADD = $(libcoretest) $(libtext)
endif
