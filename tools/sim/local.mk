bin_PROGRAMS += dccpsim
dccpsim_SOURCES = \
	tools/sim/agenda.c \
	tools/sim/agenda.h \
	tools/sim/arguments.c \
	tools/sim/arguments.h \
	tools/sim/chance.h \
	tools/sim/flow.c \
	tools/sim/flow.h \
	tools/sim/main.c \
	tools/sim/pcap.c \
	tools/sim/pcap.h \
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
	tools/sim/units.h \
	tools/sim/path/cellular.c \
	tools/sim/path/cellular.h \
	tools/sim/path/codel.c \
	tools/sim/path/codel.h \
	tools/sim/path/link.c \
	tools/sim/path/link.h \
	tools/sim/path/parcel.c \
	tools/sim/path/parcel.h \
	tools/sim/path/policer.h \
	tools/sim/path/queue.c \
	tools/sim/path/queue.h \
	tools/sim/path/red.c \
	tools/sim/path/red.h \
	tools/sim/transport/dccp.c \
	tools/sim/transport/dccp.h \
	tools/sim/transport/relay.c \
	tools/sim/transport/tcp.c \
	tools/sim/transport/tcp_receiver.c \
	tools/sim/transport/tcp_receiver.h \
	tools/sim/transport/tcp_window.c \
	tools/sim/transport/tcp_window.h \
	tools/sim/transport/udp.c \
	tools/sim/video/encoder.c \
	tools/sim/video/encoder.h \
	tools/sim/video/muxer.c \
	tools/sim/video/muxer.h \
	tools/sim/video/pictures.c \
	tools/sim/video/pictures.h \
	tools/sim/video/player.c \
	tools/sim/video/player.h \
	tools/sim/video/recording.c \
	tools/sim/video/recording.h \
	tools/sim/video/ts.h \
	tools/sim/video/viewer.c \
	tools/sim/video/viewer.h
dccpsim_LDADD = $(libengine) $(liblink) $(libcore) $(liboptions) $(libsettings) $(libcommon) \
	$(JANSSON_LIBS) -lm

bin_SCRIPTS = dccpsim-plot
dccpsim-plot: tools/sim/plot.py Makefile
	$(AM_V_GEN)sed 's/[@]PACKAGE_VERSION@/$(PACKAGE_VERSION)/' $(srcdir)/tools/sim/plot.py >$@.tmp && \
		chmod +x $@.tmp && mv $@.tmp $@
CLEANFILES += dccpsim-plot
EXTRA_DIST += tools/sim/plot.py

scenariodir = $(docdir)/examples/dccpsim
dist_scenario_DATA = tools/sim/scenarios/sharing.conf tools/sim/scenarios/video.conf \
	tools/sim/scenarios/voice.conf
pathscenariodir = $(scenariodir)/paths
dist_pathscenario_DATA = \
	tools/sim/scenarios/paths/blackout.conf \
	tools/sim/scenarios/paths/bond.conf \
	tools/sim/scenarios/paths/clean.conf \
	tools/sim/scenarios/paths/dip.conf \
	tools/sim/scenarios/paths/far.conf \
	tools/sim/scenarios/paths/handover.conf \
	tools/sim/scenarios/paths/lte.conf \
	tools/sim/scenarios/paths/narrow.conf \
	tools/sim/scenarios/paths/ocean.conf \
	tools/sim/scenarios/paths/shared.conf \
	tools/sim/scenarios/paths/wifi.conf

dist_man_MANS += man/dccpsim.1
