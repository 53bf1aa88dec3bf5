# libtext has no logging and no dependency, so that libdccp can hold it. It is compiled once,
# by libtool, and programs link the archive that libtool made.
noinst_LIBRARIES += libcommon.a libsettings.a
noinst_LTLIBRARIES += libtext.la
libtext_la_SOURCES = common/address.c common/address.h common/text.c common/text.h common/macros.h
libtext_la_LINK = $(LIBTOOL_LINK)
libtext = libtext.a
libtext.a: libtext.la
	$(AM_V_GEN)cp $(LT_OBJDIR)/$@ $@
CLEANFILES += libtext.a

libcommon = libcommon.a $(libtext)
libcommon_a_SOURCES = \
	common/bytes.h common/clock.h common/descriptors.h common/ip_address.h common/nanos.h \
	common/pcap_format.h common/rate_limit.h \
	common/cli.h \
	common/log.c common/log.h \
	common/prometheus.c common/prometheus.h \
	common/prefix.c common/prefix.h \
	common/spool.c common/spool.h common/thread.h

# Apart, so that only programs with a configuration file need libconfig.
libsettings = libsettings.a $(libtext) $(CONFIG_LIBS)
libsettings_a_SOURCES = \
	common/settings.c common/settings.h \
	common/settings_compare.c \
	common/settings_text.c common/settings_text.h \
	common/settings_value.c common/settings_value.h

# For the two servers.
noinst_LIBRARIES += libservice.a
AM_CPPFLAGS += $(SYSTEMD_CFLAGS)
libservice = libservice.a $(libcommon) $(SYSTEMD_LIBS) $(EVENT_LIBS)
libservice_a_SOURCES = \
	common/network_watch.c common/network_watch.h \
	common/service.c common/service.h

if HAVE_CMOCKA
check_PROGRAMS += tests/unit/test_text tests/unit/test_settings
TESTS += tests/unit/test_text tests/unit/test_settings
tests_unit_test_text_LDADD = $(libcommon) $(CMOCKA_LIBS)
tests_unit_test_settings_LDADD = $(libsettings) $(libcommon) $(CMOCKA_LIBS)
endif
