# libtext has no logging and no dependency, so that libdccp can hold it. libcommon includes it.
noinst_LTLIBRARIES += libtext.la libcommon.la libsettings.la
libtext_la_SOURCES = common/address.c common/address.h common/text.c common/text.h common/macros.h

libcommon_la_LIBADD = libtext.la
libcommon_la_SOURCES = common/clock.h common/descriptors.h common/log.c common/log.h

# Apart, so that only programs with a configuration file need libconfig. It needs libtext.
libsettings_la_LIBADD = $(CONFIG_LIBS)
libsettings_la_SOURCES = \
	common/settings.c common/settings.h \
	common/settings_text.c common/settings_text.h \
	common/settings_value.c common/settings_value.h

if HAVE_CMOCKA
check_PROGRAMS += tests/unit/test_text tests/unit/test_settings
TESTS += tests/unit/test_text tests/unit/test_settings
tests_unit_test_text_LDADD = libcommon.la $(CMOCKA_LIBS)
tests_unit_test_settings_LDADD = libsettings.la libcommon.la $(CMOCKA_LIBS)
endif
