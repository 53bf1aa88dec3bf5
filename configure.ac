AC_PREREQ([2.69])
AC_INIT([dccpd], [0.2.0])
AC_CONFIG_SRCDIR([libclient/dccp.h])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_MACRO_DIR([m4])
AC_CONFIG_HEADERS([config.h])
AM_INIT_AUTOMAKE([1.15 foreign subdir-objects tar-ustar -Wall])
AM_SILENT_RULES([yes])

AC_PROG_CC
AC_USE_SYSTEM_EXTENSIONS
AM_PROG_AR
AC_SUBST([ARFLAGS], [${ARFLAGS-cr}])
LT_INIT([disable-static])
AC_SUBST([LT_OBJDIR], [$objdir])
PKG_INSTALLDIR

PKG_CHECK_MODULES([EVENT], [libevent >= 2.1])
PKG_CHECK_MODULES([CONFIG], [libconfig >= 1.5])
PKG_CHECK_MODULES([CRYPTO], [libcrypto >= 3.0])
PKG_CHECK_MODULES([SSL], [libssl >= 3.0])
PKG_CHECK_MODULES([MNL], [libmnl])
PKG_CHECK_MODULES([JANSSON], [jansson >= 2.11])
PKG_CHECK_MODULES([CURSES], [ncursesw])
PKG_CHECK_MODULES([CAP], [libcap])
PKG_CHECK_MODULES([BITSTREAM], [bitstream >= 1.5])
AC_ARG_WITH([liburing], [AS_HELP_STRING([--without-liburing], [use no io_uring for the TUN device])])
AS_IF([test "$with_liburing" != no],
      [PKG_CHECK_MODULES([URING], [liburing >= 2.0],
                         [AC_DEFINE([HAVE_LIBURING], [1], [Define if liburing is to be used.])],
                         [AS_IF([test "$with_liburing" = yes], [AC_MSG_ERROR([liburing not found])])])])
AC_ARG_WITH([gstreamer], [AS_HELP_STRING([--without-gstreamer], [build no GStreamer plug-in])])
AS_IF([test "$with_gstreamer" != no],
      [PKG_CHECK_MODULES([GST], [gstreamer-base-1.0 >= 1.20],
                         [have_gstreamer=yes
                          PKG_CHECK_MODULES([GST_CHECK], [gstreamer-check-1.0])
                          AC_DEFINE([HAVE_GSTREAMER], [1], [Define if the plug-in is built.])],
                         [AS_IF([test "$with_gstreamer" = yes], [AC_MSG_ERROR([GStreamer not found])])])])
AM_CONDITIONAL([HAVE_GSTREAMER], [test "$have_gstreamer" = yes])
PKG_CHECK_MODULES([CMOCKA], [cmocka], [have_cmocka=yes], [have_cmocka=no])
AM_CONDITIONAL([HAVE_CMOCKA], [test "$have_cmocka" = yes])

AC_ARG_WITH([libsystemd],
    [AS_HELP_STRING([--without-libsystemd], [no notification, watchdog or socket activation])],
    [], [with_libsystemd=check])
AS_IF([test "$with_libsystemd" != no],
    [PKG_CHECK_MODULES([SYSTEMD], [libsystemd],
        [with_libsystemd=yes
         AC_DEFINE([HAVE_LIBSYSTEMD], [1], [Define to speak to systemd.])],
        [AS_IF([test "$with_libsystemd" = yes], [AC_MSG_ERROR([libsystemd was not found])])
         with_libsystemd=no])])

WARN_CFLAGS="-Wall -Wextra -Wshadow -Wformat=2 -Wstrict-prototypes -Wmissing-prototypes -Wvla"
AC_ARG_ENABLE([werror], [AS_HELP_STRING([--enable-werror], [treat warnings as errors])])
AS_IF([test "$enable_werror" = yes], [WARN_CFLAGS="$WARN_CFLAGS -Werror"])
AC_SUBST([WARN_CFLAGS])

AC_ARG_ENABLE([sanitizers], [AS_HELP_STRING([--enable-sanitizers], [build with ASan and UBSan])])
AC_ARG_ENABLE([fuzzers], [AS_HELP_STRING([--enable-fuzzers], [also for libFuzzer; needs clang])])
AM_CONDITIONAL([FUZZERS], [test "$enable_fuzzers" = yes])
AS_IF([test "$enable_sanitizers" = yes || test "$enable_fuzzers" = yes],
      [SANITIZE_FLAGS="-fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer"])
AS_IF([test "$enable_fuzzers" = yes], [SANITIZE_FLAGS="$SANITIZE_FLAGS -fsanitize=fuzzer-no-link"])
AC_SUBST([SANITIZE_FLAGS])
# GCC's shared libubsan has 6 MB of data, and searching it for leaks is a third of a short run.
AS_IF([test "$enable_sanitizers" = yes], [DCCP_TRY_FLAGS([STATIC_UBSAN], [-static-libubsan])])
AC_SUBST([STATIC_UBSAN])
AM_CONDITIONAL([UBSAN_IN_PROGRAMS], [test -n "$STATIC_UBSAN"])

DCCP_HARDENING
# The plug-in is linked from the same archives as the programs.
AS_IF([test "$have_gstreamer" = yes],
      [HARDEN_CFLAGS="$HARDEN_CFLAGS -fPIC -fno-semantic-interposition"])
DCCP_UNITS

AC_CONFIG_FILES([Makefile])
AC_OUTPUT
