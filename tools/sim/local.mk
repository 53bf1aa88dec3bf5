bin_PROGRAMS += dccpsim
dccpsim_SOURCES = \
	tools/sim/agenda.c \
	tools/sim/agenda.h \
	tools/sim/arguments.c \
	tools/sim/arguments.h \
	tools/sim/chance.h \
	tools/sim/connection.c \
	tools/sim/connection.h \
	tools/sim/link.c \
	tools/sim/link.h \
	tools/sim/main.c \
	tools/sim/pcap.c \
	tools/sim/pcap.h \
	tools/sim/red.c \
	tools/sim/red.h \
	tools/sim/report.c \
	tools/sim/report.h \
	tools/sim/scenario.c \
	tools/sim/scenario.h \
	tools/sim/scenario_keys.c \
	tools/sim/sim.c \
	tools/sim/sim.h \
	tools/sim/source.c \
	tools/sim/source.h \
	tools/sim/stream.c \
	tools/sim/stream.h \
	tools/sim/summary.c \
	tools/sim/tally.c \
	tools/sim/tally.h \
	tools/sim/trace.c \
	tools/sim/trace.h \
	tools/sim/units.c \
	tools/sim/units.h
dccpsim_LDADD = $(liblink) $(libcore) $(liboptions) $(libsettings) $(libcommon) $(JANSSON_LIBS) -lm

bin_SCRIPTS = dccpsim-plot
dccpsim-plot: tools/sim/plot.py Makefile
	$(AM_V_GEN)sed 's/[@]PACKAGE_VERSION@/$(PACKAGE_VERSION)/' $(srcdir)/tools/sim/plot.py >$@.tmp && \
		chmod +x $@.tmp && mv $@.tmp $@
CLEANFILES += dccpsim-plot
EXTRA_DIST += tools/sim/plot.py

scenariodir = $(docdir)/examples/dccpsim
dist_scenario_DATA = tools/sim/scenarios/sharing.conf tools/sim/scenarios/video.conf \
	tools/sim/scenarios/voice.conf

dist_man_MANS += man/dccpsim.1
