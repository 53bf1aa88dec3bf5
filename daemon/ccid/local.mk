libcore_a_SOURCES += \
	daemon/ccid/ack_ratio.c \
	daemon/ccid/ack_ratio.h \
	daemon/ccid/ccid.c \
	daemon/ccid/ccid.h \
	daemon/ccid/ccid2.h \
	daemon/ccid/ccid2_receiver.c \
	daemon/ccid/ccid2_sender.c \
	daemon/ccid/circuit_breaker.c \
	daemon/ccid/circuit_breaker.h \
	daemon/ccid/live.h \
	daemon/ccid/live_cut.c \
	daemon/ccid/live_drain.c \
	daemon/ccid/live_loss.c \
	daemon/ccid/live_loss.h \
	daemon/ccid/live_path.c \
	daemon/ccid/live_path.h \
	daemon/ccid/live_sender.c \
	daemon/ccid/live_window.c \
	daemon/ccid/live_window.h \
	daemon/ccid/loss_detector.c \
	daemon/ccid/loss_detector.h \
	daemon/ccid/loss_history.c \
	daemon/ccid/loss_history.h \
	daemon/ccid/loss_reports.c \
	daemon/ccid/loss_reports.h \
	daemon/ccid/pacer.c \
	daemon/ccid/pacer.h \
	daemon/ccid/quiescence.c \
	daemon/ccid/quiescence.h \
	daemon/ccid/rate_watch.c \
	daemon/ccid/rate_watch.h \
	daemon/ccid/receive_rate.c \
	daemon/ccid/receive_rate.h \
	daemon/ccid/rtt_estimate.c \
	daemon/ccid/rtt_estimate.h \
	daemon/ccid/rate_usage.c \
	daemon/ccid/rate_usage.h \
	daemon/ccid/tfrc.h \
	daemon/ccid/tfrc_equation.c \
	daemon/ccid/tfrc_equation.h \
	daemon/ccid/tfrc_options.c \
	daemon/ccid/tfrc_options.h \
	daemon/ccid/tfrc_profile.c \
	daemon/ccid/tfrc_profile.h \
	daemon/ccid/tfrc_rate.c \
	daemon/ccid/tfrc_rate.h \
	daemon/ccid/tfrc_receiver.c \
	daemon/ccid/tfrc_sender.c \
	daemon/ccid/window_counter.c \
	daemon/ccid/window_counter.h

# These use the harnesses of tests/core.mk.
if HAVE_CMOCKA
tfrc_tests = \
	tests/sim/test_tfrc_choice \
	tests/sim/test_tfrc_flows \
	tests/sim/test_tfrc_hard_paths \
	tests/unit/test_ccid3 \
	tests/unit/test_tfrc_loss \
	tests/unit/test_tfrc_rate \
	tests/unit/test_tfrc_rtt
check_PROGRAMS += $(tfrc_tests)
TESTS += $(tfrc_tests)

tfrc_rig = tests/sim/tfrc_rig.c tests/sim/tfrc_rig.h
tests_sim_test_tfrc_choice_SOURCES = tests/sim/test_tfrc_choice.c $(tfrc_rig)
tests_sim_test_tfrc_flows_SOURCES = tests/sim/test_tfrc_flows.c $(tfrc_rig)
tests_sim_test_tfrc_hard_paths_SOURCES = tests/sim/test_tfrc_hard_paths.c $(tfrc_rig)
endif
