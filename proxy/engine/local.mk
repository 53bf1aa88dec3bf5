# The engine has no I/O, so that the simulator, the tests and the fuzzers can link it alone.
noinst_LIBRARIES += libengine.a
libengine = libengine.a $(libmedia) $(liboptions)
libengine_a_SOURCES = \
	proxy/engine/agreement.c \
	proxy/engine/backlog.c proxy/engine/backlog.h \
	proxy/engine/counters.h \
	proxy/engine/engine.c proxy/engine/engine.h proxy/engine/engine_internal.h \
	proxy/engine/frame.c proxy/engine/frame.h \
	proxy/engine/gauge.c proxy/engine/gauge.h \
	proxy/engine/memory.c \
	proxy/engine/order.c proxy/engine/order.h \
	proxy/engine/outlook.c proxy/engine/outlook.h \
	proxy/engine/overrun.h \
	proxy/engine/packer.c proxy/engine/packer.h \
	proxy/engine/playout.c proxy/engine/playout.h \
	proxy/engine/reassembly.c proxy/engine/reassembly.h \
	proxy/engine/receive.c \
	proxy/engine/repair.c proxy/engine/repair.h \
	proxy/engine/send.c \
	proxy/engine/shed.c proxy/engine/shed.h \
	proxy/engine/sieve.c proxy/engine/sieve.h \
	proxy/engine/stream.c proxy/engine/stream.h \
	proxy/engine/transit.h \
	proxy/engine/triage.c proxy/engine/triage.h \
	proxy/engine/video.c \
	proxy/engine/withhold.c proxy/engine/withhold.h

engine_rig = tests/unit/engine_rig.c tests/unit/engine_rig.h tests/unit/promise.h
video_rig = tests/unit/video_rig.c tests/unit/video_rig.h $(ts_writer)

if HAVE_CMOCKA
engine_tests = tests/unit/test_relay_frame tests/unit/test_relay_packer \
	tests/unit/test_relay_reassembly tests/unit/test_relay_backlog \
	tests/unit/test_relay_repair tests/unit/test_relay_order tests/unit/test_relay_memory \
	tests/unit/test_relay_engine tests/unit/test_relay_playout tests/unit/test_relay_stream
engine_tests += tests/unit/test_relay_video
check_PROGRAMS += $(engine_tests)
TESTS += $(engine_tests)
tests_unit_test_relay_frame_LDADD = $(libengine) $(CMOCKA_LIBS)
tests_unit_test_relay_packer_LDADD = $(libengine) $(CMOCKA_LIBS)
tests_unit_test_relay_reassembly_LDADD = $(libengine) $(CMOCKA_LIBS)
tests_unit_test_relay_backlog_LDADD = $(libengine) $(CMOCKA_LIBS)
tests_unit_test_relay_repair_LDADD = $(libengine) $(CMOCKA_LIBS)
tests_unit_test_relay_order_LDADD = $(libengine) $(CMOCKA_LIBS)
tests_unit_test_relay_memory_LDADD = $(libengine) $(CMOCKA_LIBS)
tests_unit_test_relay_engine_SOURCES = tests/unit/test_relay_engine.c $(engine_rig)
tests_unit_test_relay_engine_LDADD = $(libengine) $(CMOCKA_LIBS)
tests_unit_test_relay_playout_SOURCES = tests/unit/test_relay_playout.c $(engine_rig)
tests_unit_test_relay_playout_LDADD = $(libengine) $(CMOCKA_LIBS)
tests_unit_test_relay_stream_LDADD = $(libengine) $(CMOCKA_LIBS)
tests_unit_test_relay_video_SOURCES = tests/unit/test_relay_video.c $(video_rig)
tests_unit_test_relay_video_LDADD = $(libengine) $(CMOCKA_LIBS)
endif
