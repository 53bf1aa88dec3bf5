# libFuzzer targets, for a build with --enable-fuzzers. scripts/fuzz builds and runs them.
if FUZZERS
fuzzers = tests/fuzz/packet tests/fuzz/url tests/fuzz/framing tests/fuzz/ip \
	tests/fuzz/ipc tests/fuzz/connection tests/fuzz/engine tests/fuzz/video
noinst_PROGRAMS += $(fuzzers)
link_fuzzer = $(LINK) -fsanitize=fuzzer

tests_fuzz_packet_LDADD = $(libcore)
tests_fuzz_packet_LINK = $(link_fuzzer)

tests_fuzz_url_LDADD = libdccp.la $(liboptions) $(libtext)
tests_fuzz_url_LINK = $(LIBTOOL_LINK) -fsanitize=fuzzer

tests_fuzz_framing_LDADD = $(libengine)
tests_fuzz_framing_LINK = $(link_fuzzer)

tests_fuzz_engine_SOURCES = tests/fuzz/engine.c $(engine_rig)
tests_fuzz_engine_LDADD = $(libengine)
tests_fuzz_engine_LINK = $(link_fuzzer)

tests_fuzz_video_SOURCES = tests/fuzz/video.c $(video_rig)
tests_fuzz_video_LDADD = $(libengine)
tests_fuzz_video_LINK = $(link_fuzzer)

tests_fuzz_ip_LDADD = $(liblink) $(libcore) $(libcommon)
tests_fuzz_ip_LINK = $(link_fuzzer)

tests_fuzz_ipc_SOURCES = tests/fuzz/ipc.c tests/fuzz/daemon_rig.c tests/fuzz/daemon_rig.h
tests_fuzz_ipc_LDADD = $(libipc) $(liblink) $(libcore) $(liboptions) $(libcommon)
tests_fuzz_ipc_LINK = $(link_fuzzer) -Wl,--wrap=clock_gettime

tests_fuzz_connection_SOURCES = tests/fuzz/connection.c tests/fuzz/ends.c tests/fuzz/ends.h \
	tests/fuzz/forgery.c tests/fuzz/forgery.h tests/sim/lies.c tests/sim/lies.h
tests_fuzz_connection_LDADD = $(libcore) $(liboptions) $(libtext)
tests_fuzz_connection_LINK = $(link_fuzzer)

fuzzers: $(fuzzers)
endif

EXTRA_DIST += tests/fuzz/fuzz.h tests/fuzz/found
