# `make check` runs the cmocka programs. What needs root and a network is run by scripts/test,
# with the helpers below.
bench_programs = tests/bench/udp-source tests/bench/udp-sink tests/bench/udp-forward \
	tests/bench/kernel-perf tests/bench/delay-line
check_PROGRAMS += $(bench_programs) tests/e2e/dissect

tests_e2e_dissect_SOURCES = tests/e2e/dissect.c
tests_e2e_dissect_LDADD = $(libcore) $(libtext) $(CRYPTO_LIBS)

if HAVE_CMOCKA
tests_e2e_library_scenarios_SOURCES += tests/e2e/feature_scenarios.c
endif

tests_bench_udp_source_SOURCES = tests/bench/udp_source.c tests/bench/traffic.h
tests_bench_udp_source_LDADD = $(libtext)
tests_bench_udp_sink_SOURCES = tests/bench/udp_sink.c tests/bench/traffic.h
tests_bench_udp_sink_LDADD = $(libtext)
tests_bench_udp_forward_SOURCES = tests/bench/udp_forward.c tests/bench/traffic.h
tests_bench_udp_forward_LDADD = $(libtext)
tests_bench_kernel_perf_SOURCES = tests/bench/kernel_perf.c tests/bench/traffic.h $(dccpperf_pure)
tests_bench_kernel_perf_LDADD = $(libtext)
tests_bench_delay_line_SOURCES = tests/bench/delay_line.c tests/bench/link_model.c \
	tests/bench/link_model.h tests/bench/traffic.h
tests_bench_delay_line_LDADD = $(libtext)

# For scripts/soak, which starts it thousands of times: hence no wrapper script.
check_PROGRAMS += tests/soak/soak-client
tests_soak_soak_client_SOURCES = tests/soak/client.c
tests_soak_soak_client_LINK = $(LIBTOOL_LINK) -no-install
tests_soak_soak_client_LDADD = libdccp.la

.PHONY: bench-programs bench
bench-programs: $(bench_programs)

# Measures this build, as root. For example: make bench BENCH_FLAGS='srt dccp --runs 1'
bench: all bench-programs
	DCCP_BUILD='$(abs_builddir)' $(srcdir)/scripts/bench speed $(BENCH_FLAGS)

EXTRA_DIST += .ci/run .clang-format .clang-tidy tests/.clang-tidy .flake8 docs scripts tests/pytest.ini \
	tests/compat/libdccp.abignore \
	tests/install/boot tests/interop/linux-peer $(srcdir)/tests/*.py $(srcdir)/tests/*/*.py
