noinst_LIBRARIES += libipc.a
libipc = libipc.a $(EVENT_LIBS) $(JANSSON_LIBS) $(CRYPTO_LIBS)
libipc_a_SOURCES = \
	daemon/ipc/capture.c daemon/ipc/capture.h \
	daemon/ipc/admission.c daemon/ipc/admission.h \
	daemon/ipc/client.c daemon/ipc/client.h \
	daemon/ipc/closer.c daemon/ipc/closer.h \
	daemon/ipc/connection.c \
	daemon/ipc/decode.c daemon/ipc/decode.h \
	daemon/ipc/delivery.c \
	daemon/ipc/explain.c \
	daemon/ipc/listener.c \
	daemon/ipc/manage.c daemon/ipc/manage.h \
	daemon/ipc/manage_capture.c \
	daemon/ipc/manage_daemon.c \
	daemon/ipc/manage_describe.c \
	daemon/ipc/manage_sockets.c \
	daemon/ipc/outbox.c daemon/ipc/outbox.h \
	daemon/ipc/pcap.c daemon/ipc/pcap.h \
	daemon/ipc/permission.c daemon/ipc/permission.h \
	daemon/ipc/request.c \
	daemon/ipc/server.c daemon/ipc/server.h \
	daemon/ipc/socket_file.c daemon/ipc/socket_file.h
