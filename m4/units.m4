# DCCP_UNITS: where the files for systemd go. The defaults follow the prefix, and systemd searches
# them under both /usr and /usr/local. The units cannot start a build without libsystemd.
AC_DEFUN([DCCP_UNITS], [
AC_ARG_WITH([systemdsystemunitdir],
    [AS_HELP_STRING([--with-systemdsystemunitdir=DIR],
                    [for the units, or "no" @<:@PREFIX/lib/systemd/system@:>@])])
AC_ARG_WITH([sysusersdir],
    [AS_HELP_STRING([--with-sysusersdir=DIR],
                    [for the sysusers entry, or "no" @<:@PREFIX/lib/sysusers.d@:>@])])
AS_CASE([$with_systemdsystemunitdir],
    [''|yes], [with_systemdsystemunitdir='${prefix}/lib/systemd/system'])
AS_CASE([$with_sysusersdir], [''|yes], [with_sysusersdir='${prefix}/lib/sysusers.d'])
AS_IF([test "$with_libsystemd" != yes && test "$with_systemdsystemunitdir" != no],
    [AC_MSG_NOTICE([without libsystemd, the units will not be installed])
     with_systemdsystemunitdir=no])
AC_SUBST([systemdsystemunitdir], [$with_systemdsystemunitdir])
AC_SUBST([sysusersdir], [$with_sysusersdir])
AM_CONDITIONAL([UNITS], [test "$systemdsystemunitdir" != no])
AM_CONDITIONAL([SYSUSERS], [test "$sysusersdir" != no])
])
