# What the daemon shares with the library. It needs libtext, which libcommon includes.
noinst_LTLIBRARIES += liboptions.la
liboptions_la_SOURCES = libclient/names.c libclient/options.c libclient/options.h \
	libclient/options_text.c
