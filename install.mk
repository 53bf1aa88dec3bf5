# What `make install` adds to the programs and their manuals, and `make dist` to the sources.
install_steps = install-folders install-aliases install-pkgconfig
uninstall_steps = uninstall-folders uninstall-aliases uninstall-pkgconfig uninstall-daemon-link

# `fill_in TEMPLATE FOLDER` installs TEMPLATE.in with the paths of this very `make install`.
# Variables of pkg-config stay relative to its prefix, so that a tree can be moved.
define_fill_in = fill_in() { \
		file="$(DESTDIR)$$2/`basename $$1`"; \
		$(MKDIR_P) "$(DESTDIR)$$2" && rm -f "$$file" && \
		sed -e 's|[@]prefix@|$(prefix)|' -e 's|[@]bindir@|$(bindir)|' \
			-e 's|[@]sbindir@|$(sbindir)|' -e 's|[@]libdir@|$(libdir)|' \
			-e 's|[@]includedir@|$(includedir)|' -e 's|[@]sysconfdir@|$(sysconfdir)|' \
			-e '/^[a-z]*dir=/s|=$(prefix)/|=$${prefix}/|' \
			-e 's|[@]PACKAGE_VERSION@|$(PACKAGE_VERSION)|' "$(srcdir)/$$1.in" >"$$file" && \
		chmod 644 "$$file"; \
	}

EXTRA_DIST += libclient/libdccp.pc.in

install-pkgconfig:
	$(define_fill_in); fill_in libclient/libdccp.pc "$(pkgconfigdir)"

uninstall-pkgconfig:
	rm -f "$(DESTDIR)$(pkgconfigdir)/libdccp.pc"

# An ordinary user may run the daemon, but seldom has sbin in PATH. On some systems the two folders
# are one, and a link would replace the program.
install-exec-hook:
	$(MKDIR_P) "$(DESTDIR)$(bindir)"
	test "$(DESTDIR)$(bindir)" -ef "$(DESTDIR)$(sbindir)" || \
		ln -sfr "$(DESTDIR)$(sbindir)/dccpd" "$(DESTDIR)$(bindir)/dccpd"

uninstall-daemon-link:
	rm -f "$(DESTDIR)$(bindir)/dccpd"

# ---- systemd ----

services = dccpd.service dccp-proxy@.service
EXTRA_DIST += conf/dccpd.service.in conf/dccp-proxy@.service.in conf/dccpd.socket \
	conf/dccpd.sysusers conf/dccp-proxy.sysusers

if UNITS
systemdsystemunit_DATA = conf/dccpd.socket
install_steps += install-services
uninstall_steps += uninstall-services
endif

install-services:
	$(define_fill_in); \
	for name in $(services); do fill_in conf/$$name "$(systemdsystemunitdir)" || exit; done

uninstall-services:
	for name in $(services); do rm -f "$(DESTDIR)$(systemdsystemunitdir)/$$name" || exit; done

if SYSUSERS
install_steps += install-sysusers
uninstall_steps += uninstall-sysusers
endif

install-sysusers:
	$(MKDIR_P) "$(DESTDIR)$(sysusersdir)"
	for name in dccpd dccp-proxy; do \
		$(INSTALL_DATA) $(srcdir)/conf/$$name.sysusers "$(DESTDIR)$(sysusersdir)/$$name.conf" || exit; \
	done

uninstall-sysusers:
	rm -f "$(DESTDIR)$(sysusersdir)/dccpd.conf" "$(DESTDIR)$(sysusersdir)/dccp-proxy.conf"

# ---- Manuals and guides ----

# A page that covers several names is found by each. The library's come from its list of symbols.
aliases = man1/dccpsim-plot.1:dccpsim.1 \
	`sed -n 's|^[[:space:]]*\(dccp_[a-z0-9_]*\);|man3/\1.3:libdccp.3|p' $(srcdir)/libclient/libdccp.map`

install-aliases:
	$(MKDIR_P) "$(DESTDIR)$(mandir)/man1" "$(DESTDIR)$(mandir)/man3"
	for pair in $(aliases); do ln -sf $${pair#*:} "$(DESTDIR)$(mandir)/$${pair%:*}" || exit; done

uninstall-aliases:
	for pair in $(aliases); do rm -f "$(DESTDIR)$(mandir)/$${pair%:*}" || exit; done

dist_doc_DATA = README.md
guidedir = $(docdir)/docs
guide_DATA = $(srcdir)/docs/*.md
plotdir = $(guidedir)/plots
plot_DATA = $(srcdir)/docs/plots/*.png

# ---- Folders ----

# The administrator's files go here. Installing writes none, and uninstalling removes none.
install-folders:
	$(MKDIR_P) "$(DESTDIR)$(sysconfdir)/dccpd/proxy"

uninstall-folders:
	for folder in "$(sysconfdir)/dccpd/proxy" "$(sysconfdir)/dccpd" "$(pkglibdir)" "$(plotdir)" \
		"$(guidedir)" "$(pathscenariodir)" "$(scenariodir)" \
		"$(docdir)/examples" "$(docdir)"; do \
		rmdir "$(DESTDIR)$$folder" 2>/dev/null || :; \
	done

install-data-local: $(install_steps)
uninstall-hook: $(uninstall_steps)
.PHONY: $(install_steps) $(uninstall_steps)

# By name, since dpkg-buildpackage leaves its products in the same folder.
EXTRA_DIST += debian/changelog debian/control debian/copyright debian/not-installed debian/rules \
	debian/source debian/dccpd.install debian/dccp-proxy.install debian/dccp-proxy.postinst \
	debian/dccp-proxy.prerm debian/dccp-proxy.postrm \
	debian/dccpsim.install \
	debian/gstreamer1.0-dccp.install debian/libdccp-dev.install \
	debian/libdccp0.install debian/libdccp0.symbols
