dist_man_MANS += man/gstreamer-dccp.7
EXTRA_DIST += gstreamer/exports.map

if HAVE_GSTREAMER
# Their headers do not pass our warnings.
AM_CPPFLAGS += $(GST_CFLAGS:-I%=-isystem%)

gstplugindir = $(libdir)/gstreamer-1.0
gstplugin_LTLIBRARIES = libgstdccp.la
libgstdccp_la_SOURCES = gstreamer/plugin.c gstreamer/element.c gstreamer/element.h \
	gstreamer/session.c gstreamer/session.h gstreamer/sink.c gstreamer/src.c \
	gstreamer/steering.c gstreamer/steering.h gstreamer/encoder.c gstreamer/encoder.h \
	gstreamer/budget.c gstreamer/budget.h gstreamer/key_request.c gstreamer/key_request.h
# The archives are position-independent, which libtool cannot know. So they pass it by, and so do
# the libraries that must follow them.
relay_past_libtool = $(librelay:%.a=-Wl,%.a)
# It holds a copy of libdccp, so that it works wherever it is put.
libgstdccp_la_LIBADD = $(libdccp_la_OBJECTS) $(libdccp_la_LIBADD) \
	$(relay_past_libtool:-l%=-Wl,-l%) $(GST_LIBS)
# dccp-proxy stands for the archives, since it has the same ones.
libgstdccp_la_DEPENDENCIES = dccp-proxy gstreamer/exports.map
libgstdccp_la_LDFLAGS = $(AM_LDFLAGS) -module -avoid-version -shared \
	-Wl,--version-script=$(srcdir)/gstreamer/exports.map

check_PROGRAMS += tests/e2e/gstreamer-check
tests_e2e_gstreamer_check_SOURCES = tests/e2e/gstreamer_check.c
tests_e2e_gstreamer_check_LDADD = $(GST_CHECK_LIBS)
endif

if HAVE_CMOCKA
check_PROGRAMS += tests/unit/test_steering
TESTS += tests/unit/test_steering
tests_unit_test_steering_SOURCES = tests/unit/test_steering.c gstreamer/budget.c \
	gstreamer/key_request.c
# Flags of its own, or these objects would clash with libtool's.
tests_unit_test_steering_CFLAGS = $(AM_CFLAGS)
tests_unit_test_steering_LDADD = $(CMOCKA_LIBS) -lm
endif
