bin_PROGRAMS += dccpperf
dist_man_MANS += man/dccpperf.1

# What does no I/O, and so has unit tests.
dccpperf_pure = \
	tools/dccpperf/delays.c tools/dccpperf/delays.h \
	tools/dccpperf/offset.c tools/dccpperf/offset.h \
	tools/dccpperf/wire.c tools/dccpperf/wire.h

dccpperf_SOURCES = $(dccpperf_pure) \
	tools/inquiry.c tools/inquiry.h \
	tools/dccpperf/arguments.c \
	tools/dccpperf/client.c \
	tools/dccpperf/dccpperf.h \
	tools/dccpperf/dialer.c tools/dccpperf/dialer.h \
	tools/dccpperf/main.c \
	tools/dccpperf/report.c tools/dccpperf/report.h \
	tools/dccpperf/sender.c tools/dccpperf/sender.h \
	tools/dccpperf/server.c \
	tools/dccpperf/session.c tools/dccpperf/session.h \
	tools/dccpperf/stream.c tools/dccpperf/stream.h \
	tools/dccpperf/traffic.c tools/dccpperf/traffic.h
dccpperf_LINK = $(LIBTOOL_LINK)
dccpperf_LDADD = libdccp.la $(liboptions) $(libcommon) $(EVENT_LIBS) $(JANSSON_LIBS)

if HAVE_CMOCKA
check_PROGRAMS += tests/unit/test_dccpperf
TESTS += tests/unit/test_dccpperf
tests_unit_test_dccpperf_SOURCES = tests/unit/test_dccpperf.c $(dccpperf_pure)
tests_unit_test_dccpperf_LDADD = $(CMOCKA_LIBS)
endif
