# Both hold the parts of libdccp that they need, so they work wherever they are put, and a program
# that uses libdccp itself is not disturbed.
preload_shared = libclient/ipc.c libclient/error.c libclient/preload/environment.c \
	libclient/preload/environment.h

bin_PROGRAMS += dccp-run
dccp_run_SOURCES = $(preload_shared) libclient/preload/dccp_run.c libclient/preload/locate.c \
	libclient/preload/locate.h
# Flags of its own keep its objects apart from those of libdccp.
dccp_run_CFLAGS = $(AM_CFLAGS)
AM_CPPFLAGS += -DBINDIR='"$(bindir)"' -DPKGLIBDIR='"$(pkglibdir)"'
dccp_run_LDADD = $(liboptions) $(libcommon)
EXTRA_dccp_run_DEPENDENCIES = libdccp-preload.la
dist_man_MANS += man/dccp-run.1

# ASan must be the first library of a process, so what is preloaded has only UBSan.
without_asan = -Wc,-fno-sanitize=address

pkglib_LTLIBRARIES = libdccp-preload.la
libdccp_preload_la_SOURCES = $(preload_shared) common/address.c common/text.c libclient/names.c \
	libclient/options.c libclient/options_text.c libclient/wire.c \
	libclient/preload/addresses.c libclient/preload/connect.c libclient/preload/create.c \
	libclient/preload/dccp_options.c libclient/preload/emulated.h libclient/preload/ending.c \
	libclient/preload/inherit.c libclient/preload/listen.c libclient/preload/other_options.c \
	libclient/preload/real.c libclient/preload/real.h libclient/preload/receive.c \
	libclient/preload/request.c libclient/preload/send.c libclient/preload/table.c \
	libclient/preload/wrap_descriptor.c libclient/preload/wrap_receive.c \
	libclient/preload/wrap_send.c libclient/preload/wrap_socket.c
libdccp_preload_la_CFLAGS = $(AM_CFLAGS) -fvisibility=hidden $(without_asan)
libdccp_preload_la_LDFLAGS = $(AM_LDFLAGS) $(without_asan) -pthread -module -avoid-version -shared
libdccp_preload_la_LIBADD = -ldl

# tests/interop/test_same_as_linux.py runs this under Linux and under dccp-run, so without ASan.
check_PROGRAMS += tests/interop/programs/probe
tests_interop_programs_probe_SOURCES = tests/interop/programs/probe.c \
	tests/interop/programs/probe.h tests/interop/programs/probe_datagrams.c \
	tests/interop/programs/probe_descriptors.c tests/interop/programs/probe_opening.c \
	tests/interop/programs/probe_options.c
tests_interop_programs_probe_CFLAGS = -std=c11 $(WARN_CFLAGS)
tests_interop_programs_probe_LINK = $(CCLD) $(CFLAGS) $(LDFLAGS) -pthread -o $@
EXTRA_DIST += tests/interop/programs/probe.py
