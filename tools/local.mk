bin_PROGRAMS += dccpcat dccpctl

dccpcat_SOURCES = tools/cli.h tools/dccpcat/dccpcat.h tools/dccpcat/echo.c tools/dccpcat/main.c \
	tools/dccpcat/pipe.c
dccpcat_LINK = $(LIBTOOL_LINK)
dccpcat_LDADD = libdccp.la $(libcommon) $(EVENT_LIBS)

dccpctl_SOURCES = tools/cli.h tools/dccpctl/dccpctl.h tools/dccpctl/format.c tools/dccpctl/list.c \
	tools/dccpctl/main.c tools/dccpctl/status.c
dccpctl_LINK = $(LIBTOOL_LINK)
dccpctl_LDADD = libdccp.la $(libcommon) $(JANSSON_LIBS)

dist_man_MANS += man/dccpcat.1 man/dccpctl.8
