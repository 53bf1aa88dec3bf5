# libFuzzer targets, for a build with --enable-fuzzers. scripts/fuzz builds and runs them.
if FUZZERS
fuzzers = tests/fuzz/packet tests/fuzz/url tests/fuzz/framing tests/fuzz/ip \
	tests/fuzz/ipc tests/fuzz/connection tests/fuzz/repair
noinst_PROGRAMS += $(fuzzers)
fuzz_flags = $(AM_LDFLAGS) -fsanitize=fuzzer

tests_fuzz_packet_LDADD = libcore.la
tests_fuzz_packet_LDFLAGS = $(fuzz_flags)

tests_fuzz_url_LDADD = libdccp.la liboptions.la libtext.la
tests_fuzz_url_LDFLAGS = $(fuzz_flags)

tests_fuzz_framing_LDADD = libframing.la
tests_fuzz_framing_LDFLAGS = $(fuzz_flags)

tests_fuzz_repair_LDADD = libframing.la
tests_fuzz_repair_LDFLAGS = $(fuzz_flags)

tests_fuzz_ip_LDADD = liblink.la libcore.la libcommon.la
tests_fuzz_ip_LDFLAGS = $(fuzz_flags)

tests_fuzz_ipc_SOURCES = tests/fuzz/ipc.c tests/fuzz/daemon_rig.c tests/fuzz/daemon_rig.h
tests_fuzz_ipc_LDADD = libipc.la liblink.la libcore.la liboptions.la libcommon.la
tests_fuzz_ipc_LDFLAGS = $(fuzz_flags) -Wl,--wrap=clock_gettime

tests_fuzz_connection_SOURCES = tests/fuzz/connection.c tests/fuzz/ends.c tests/fuzz/ends.h \
	tests/fuzz/forgery.c tests/fuzz/forgery.h
tests_fuzz_connection_LDADD = libcore.la liboptions.la libtext.la
tests_fuzz_connection_LDFLAGS = $(fuzz_flags)

fuzzers: $(fuzzers)
endif

EXTRA_DIST += tests/fuzz/fuzz.h
