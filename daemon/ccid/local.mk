libcore_la_SOURCES += \
	daemon/ccid/ack_ratio.c \
	daemon/ccid/ack_ratio.h \
	daemon/ccid/ccid.c \
	daemon/ccid/ccid.h \
	daemon/ccid/ccid2.h \
	daemon/ccid/ccid2_receiver.c \
	daemon/ccid/ccid2_sender.c
