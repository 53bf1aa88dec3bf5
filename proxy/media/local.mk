# Like the engine, which is its one user, this has no I/O.
noinst_LIBRARIES += libmedia.a
libmedia = libmedia.a
libmedia_a_SOURCES = \
	proxy/media/aligner.c proxy/media/aligner.h \
	proxy/media/bits.c proxy/media/bits.h \
	proxy/media/chain.c proxy/media/chain.h \
	proxy/media/codec.c proxy/media/codec.h \
	proxy/media/h264.c \
	proxy/media/hevc.c \
	proxy/media/media.c proxy/media/media.h \
	proxy/media/mpeg2.c \
	proxy/media/splice.c proxy/media/splice.h \
	proxy/media/tables.c proxy/media/tables.h \
	proxy/media/track.c proxy/media/track.h \
	proxy/media/ts_packet.h \
	proxy/media/units.c proxy/media/units.h \
	proxy/media/video_frame.h

ts_writer = tests/unit/ts_writer.c tests/unit/ts_writer.h

if HAVE_CMOCKA
check_PROGRAMS += tests/unit/test_media
TESTS += tests/unit/test_media
tests_unit_test_media_SOURCES = tests/unit/test_media.c $(ts_writer)
tests_unit_test_media_LDADD = $(libmedia) $(CMOCKA_LIBS)
endif
