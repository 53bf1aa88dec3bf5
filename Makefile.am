# One non-recursive build. Each folder lists its own files in a local.mk.
ACLOCAL_AMFLAGS = -I m4

AM_CPPFLAGS = -include config.h -I$(srcdir) -I$(srcdir)/daemon -I$(srcdir)/libclient \
	$(EVENT_CFLAGS) $(CONFIG_CFLAGS) $(CRYPTO_CFLAGS) $(MNL_CFLAGS) $(JANSSON_CFLAGS) \
	$(CURSES_CFLAGS) $(BITSTREAM_CFLAGS) $(URING_CFLAGS) $(CMOCKA_CFLAGS)
AM_CFLAGS = -std=c11 $(WARN_CFLAGS) $(HARDEN_CFLAGS) $(SANITIZE_FLAGS)
AM_LDFLAGS = $(HARDEN_LDFLAGS) $(SANITIZE_FLAGS)

# libtool costs as much as the compiler, so it serves only the installed libraries. A program that
# links libdccp.la sets its _LINK to $(LIBTOOL_LINK). The rest are plain archives, each with a
# variable, such as $(libcore), that names it and what it needs.
link_command = $(CCLD) $(AM_CFLAGS) $(CFLAGS) $(AM_LDFLAGS) $(STATIC_UBSAN) $(LDFLAGS) -o $@
LINK = $(link_command)
LIBTOOL_LINK = $(LIBTOOL) $(AM_V_lt) --tag=CC --mode=link $(link_command)

bin_PROGRAMS =
sbin_PROGRAMS =
noinst_PROGRAMS =
check_PROGRAMS =
lib_LTLIBRARIES =
noinst_LTLIBRARIES =
noinst_LIBRARIES =
check_LIBRARIES =
dist_man_MANS =
TESTS =
CLEANFILES =
EXTRA_DIST =

include common/local.mk
include libclient/local.mk
include libclient/preload/local.mk
include daemon/proto/local.mk
include daemon/ccid/local.mk
include daemon/link/local.mk
include daemon/ipc/local.mk
include daemon/local.mk
include proxy/media/local.mk
include proxy/engine/local.mk
include proxy/local.mk
include gstreamer/local.mk
include tools/local.mk
include tools/dccpperf/local.mk
include tools/sim/local.mk
include install.mk
include tests/local.mk
include tests/core.mk
include tests/fuzz/local.mk
