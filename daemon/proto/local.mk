noinst_LTLIBRARIES += libcore.la
libcore_la_LIBADD = $(CRYPTO_LIBS) -lm
libcore_la_SOURCES = daemon/proto/checksum.c daemon/proto/checksum.h daemon/proto/packet.c daemon/proto/option.c
