# DCCP_TRY_FLAGS(VARIABLE, FLAGS, [IF-NOT])
# Appends FLAGS to VARIABLE if a program builds with them, and without a warning.
AC_DEFUN([DCCP_TRY_FLAGS], [
    AC_MSG_CHECKING([whether $CC accepts $2])
    dccp_saved_cflags=$CFLAGS
    CFLAGS="-Werror $2 $CFLAGS"
    AC_LINK_IFELSE([AC_LANG_SOURCE([[
        #include <stdio.h>
        int main(void) { char line[80]; return !fgets(line, sizeof(line), stdin); }]])],
        [dccp_accepted=yes], [dccp_accepted=no])
    CFLAGS=$dccp_saved_cflags
    AC_MSG_RESULT([$dccp_accepted])
    AS_IF([test $dccp_accepted = yes], [AS_VAR_APPEND([$1], [" $2"])], [$3])
])

# DCCP_HARDENING
# Sets HARDEN_CFLAGS and HARDEN_LDFLAGS. They precede CFLAGS and LDFLAGS, so a packager's flags win.
AC_DEFUN([DCCP_HARDENING], [
    AC_ARG_ENABLE([hardening],
        [AS_HELP_STRING([--disable-hardening], [add no hardening flags to those of the compiler])])
    AS_IF([test "$enable_hardening" != no], [
        DCCP_TRY_FLAGS([dccp_pie], [-fPIE -pie])
        AS_IF([test -n "$dccp_pie"], [HARDEN_CFLAGS=-fPIE HARDEN_LDFLAGS=-pie])
        DCCP_TRY_FLAGS([HARDEN_CFLAGS], [-fstack-protector-strong])
        DCCP_TRY_FLAGS([HARDEN_CFLAGS], [-fstack-clash-protection])
        DCCP_TRY_FLAGS([HARDEN_CFLAGS], [-fcf-protection],
            [DCCP_TRY_FLAGS([HARDEN_CFLAGS], [-mbranch-protection=standard])])
        for dccp_flag in -Wl,-z,relro -Wl,-z,now -Wl,-z,noexecstack; do
            DCCP_TRY_FLAGS([HARDEN_LDFLAGS], [$dccp_flag])
        done
        # The sanitizers check the plain functions, and would miss the fortified ones.
        AS_IF([test -z "$SANITIZE_FLAGS"], [DCCP_FORTIFY])
    ])
    AC_SUBST([HARDEN_CFLAGS])
    AC_SUBST([HARDEN_LDFLAGS])
])

# DCCP_FORTIFY
# Decided in config.h, as each file is compiled, since `make CFLAGS=...` may change the answer.
AC_DEFUN([DCCP_FORTIFY], [
    DCCP_TRY_FLAGS([dccp_level_3], [-O2 -U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=3])
    AS_IF([test -n "$dccp_level_3"], [dccp_level=3], [dccp_level=2])
    AC_DEFINE_UNQUOTED([FORTIFY_LEVEL], [$dccp_level], [The default for _FORTIFY_SOURCE.])
    AH_BOTTOM([#if defined FORTIFY_LEVEL && defined __OPTIMIZE__ && !defined _FORTIFY_SOURCE && \
    !defined __SANITIZE_ADDRESS__
#define _FORTIFY_SOURCE FORTIFY_LEVEL
#endif])
])
