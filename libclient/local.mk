# What the daemon shares with the library. It is built as libtext is.
noinst_LTLIBRARIES += liboptions.la
liboptions_la_SOURCES = libclient/explanation.c libclient/explanation.h \
	libclient/names.c libclient/options.c libclient/options.h \
	libclient/options_text.c libclient/wire.c libclient/wire.h
liboptions_la_LINK = $(LIBTOOL_LINK)
liboptions = liboptions.a $(libtext)
liboptions.a: liboptions.la
	$(AM_V_GEN)cp $(LT_OBJDIR)/$@ $@
CLEANFILES += liboptions.a

lib_LTLIBRARIES += libdccp.la
libdccp_la_SOURCES = libclient/accept.c libclient/capture.c libclient/ipc.c libclient/ipc.h \
	libclient/connect.c libclient/control.c libclient/ending.c libclient/error.c \
	libclient/error.h libclient/paths.c libclient/query.c libclient/question.c \
	libclient/receive.c libclient/send.c libclient/socket.c \
	libclient/socket.h libclient/url.c libclient/url_open.c
libdccp_la_LIBADD = liboptions.la libtext.la
libdccp_la_LDFLAGS = $(AM_LDFLAGS) -pthread -version-info 1:0:1 \
	-Wl,--version-script=$(srcdir)/libclient/libdccp.map
if UBSAN_IN_PROGRAMS
libdccp_la_LDFLAGS += -Wc,-fno-sanitize=undefined
endif
EXTRA_libdccp_la_DEPENDENCIES = libclient/libdccp.map

include_HEADERS = libclient/dccp.h
EXTRA_DIST += libclient/libdccp.map
dist_man_MANS += man/libdccp.3 man/dccp-options.7

if HAVE_CMOCKA
check_PROGRAMS += tests/unit/test_client_text tests/e2e/library/scenarios
TESTS += tests/unit/test_client_text
tests_unit_test_client_text_LINK = $(LIBTOOL_LINK) -no-install
tests_unit_test_client_text_LDADD = libdccp.la $(CMOCKA_LIBS)

# tests/e2e/test_library.py runs these against real daemons.
tests_e2e_library_scenarios_SOURCES = tests/e2e/library/datagrams.c tests/e2e/library/ending.c \
	tests/e2e/library/event_loops.c \
	tests/e2e/library/opening.c tests/e2e/library/rate.c tests/e2e/library/rig.c \
	tests/e2e/library/rig.h
tests_e2e_library_scenarios_LINK = $(LIBTOOL_LINK) -no-install
tests_e2e_library_scenarios_LDADD = libdccp.la $(CMOCKA_LIBS) -lpthread
endif
