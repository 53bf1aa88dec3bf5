bin_PROGRAMS += dccpcat dccpctl

dccpcat_SOURCES = tools/dccpcat/dccpcat.h tools/dccpcat/echo.c tools/dccpcat/main.c \
	tools/dccpcat/pipe.c tools/inquiry.c tools/inquiry.h
dccpcat_LINK = $(LIBTOOL_LINK)
dccpcat_LDADD = libdccp.la $(libcommon) $(EVENT_LIBS)

dccpctl_SOURCES = tools/dccpctl/dccpctl.h \
	tools/dccpctl/arguments.c \
	tools/dccpctl/capture.c \
	tools/dccpctl/control.c \
	tools/dccpctl/daemon.c \
	tools/dccpctl/filter.c tools/dccpctl/filter.h \
	tools/dccpctl/format.c tools/dccpctl/format.h \
	tools/dccpctl/interrupt.c tools/dccpctl/interrupt.h \
	tools/dccpctl/list.c \
	tools/dccpctl/main.c \
	tools/dccpctl/metric_names.c tools/dccpctl/metric_names.h \
	tools/dccpctl/metrics.c \
	tools/dccpctl/ping.c \
	tools/dccpctl/rates.c \
	tools/dccpctl/screen.c \
	tools/dccpctl/show.c \
	tools/dccpctl/status.c \
	tools/dccpctl/table.c \
	tools/dccpctl/top.c tools/dccpctl/top.h \
	tools/dccpctl/top_view.c
dccpctl_LINK = $(LIBTOOL_LINK)
dccpctl_LDADD = libdccp.la $(liboptions) $(libcommon) $(JANSSON_LIBS) $(CURSES_LIBS) -lm

# bash-completion loads a command's name, with or without ".bash", from here.
bashcompletiondir = $(datadir)/bash-completion/completions
dist_bashcompletion_DATA = tools/dccpctl/dccpctl.bash

dist_man_MANS += man/dccpcat.1 man/dccpctl.8
