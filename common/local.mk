# libtext has no logging and no dependency, so that libdccp can hold it. libcommon includes it.
noinst_LTLIBRARIES += libtext.la libcommon.la
libtext_la_SOURCES = common/address.c common/address.h common/text.c common/text.h common/macros.h

libcommon_la_LIBADD = libtext.la
libcommon_la_SOURCES = common/clock.h common/log.c common/log.h
