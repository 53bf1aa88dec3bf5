AM_CPPFLAGS += -DSYSCONFDIR=\"$(sysconfdir)\" $(CAP_CFLAGS)

# What a driver of the core needs in real time. The relay's direct carrier is one too.
noinst_LIBRARIES += libdriver.a
libdriver = libdriver.a $(EVENT_LIBS) $(CRYPTO_LIBS)
libdriver_a_SOURCES = daemon/alarm.c daemon/alarm.h daemon/random.c daemon/random.h

sbin_PROGRAMS += dccpd
dccpd_SOURCES = \
	daemon/configuration.c daemon/configuration.h \
	daemon/configuration_values.c daemon/configuration_values.h \
	daemon/identity.c daemon/identity.h \
	daemon/loop.c daemon/loop.h \
	daemon/main.c \
	daemon/network.c daemon/network.h \
	daemon/privileges.c daemon/privileges.h \
	daemon/reload.c daemon/reload.h \
	daemon/route_keeper.c daemon/route_keeper.h \
	daemon/sources.c daemon/sources.h
dccpd_LDADD = $(libipc) $(libdriver) $(liblink) $(libcore) $(liboptions) $(libsettings) \
	$(libservice) $(libcommon) $(CAP_LIBS) $(EVENT_LIBS) $(CRYPTO_LIBS)

dist_man_MANS += man/dccpd.8 man/dccpd.conf.5

# Not in sysconfdir, where installing again would overwrite the administrator's file.
dccpdsampledir = $(docdir)/examples
dist_dccpdsample_DATA = conf/dccpd.conf

if HAVE_CMOCKA
check_PROGRAMS += tests/unit/test_configuration
TESTS += tests/unit/test_configuration
tests_unit_test_configuration_SOURCES = tests/unit/test_configuration.c daemon/configuration.c \
	daemon/configuration_values.c daemon/identity.c
tests_unit_test_configuration_LDADD = $(libcore) $(liboptions) $(libsettings) $(libcommon) \
	$(CMOCKA_LIBS)
endif
