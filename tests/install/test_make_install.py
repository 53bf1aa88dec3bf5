"""`make install`, `make uninstall` and `make dist` of the build under test, in temporary folders.

The booted_*.py files go further, at more cost; scripts/test-install runs them.
"""

import os
import re
import subprocess
from pathlib import Path

import pytest

from lab.process import BUILD, SOURCE

from . import job

pytestmark = pytest.mark.xdist_group("install")

PREFIX = "/opt/dccp"
SERVICES = "dccpd.service", "dccp-proxy@.service"


def output(*argv, **options):
    done = subprocess.run([str(word) for word in argv], text=True, capture_output=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def make(*arguments):
    output("make", "-C", BUILD, *arguments, umask=0o077)


def files_in(folder):
    return {path.relative_to(folder) for path in folder.rglob("*") if not path.is_dir()}


def functions():
    return set(re.findall(r"^\s+(dccp_\w+);", (SOURCE / "libclient/libdccp.map").read_text(), re.M))


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    """An installation that can run. It is staged first, so that nothing can land elsewhere."""
    folder, stage = tmp_path_factory.mktemp("prefix"), tmp_path_factory.mktemp("stage")
    make("install", f"prefix={folder}", f"DESTDIR={stage}")
    return (stage / folder.relative_to("/")).replace(folder)


def test_destdir_and_uninstall(tmp_path):
    stage = tmp_path / "stage"
    places = f"prefix={PREFIX}", f"DESTDIR={stage}"
    make("install", *places)
    installed = files_in(stage)
    assert Path("opt/dccp/lib/sysusers.d/dccpd.conf") in installed
    assert [path for path in installed if not path.is_relative_to(PREFIX[1:])] == []
    assert [path for path in installed if (stage / path).stat().st_mode & 0o026 != 0o004] == []
    for name in SERVICES:
        unit = (stage / "opt/dccp/lib/systemd/system" / name).read_text()
        assert f"\nExecStart={PREFIX}/" in unit
        assert str(tmp_path) not in unit and not re.search(r"@\w+@", unit)
    assert output("pkg-config", "--define-prefix", "--cflags",
                  stage / "opt/dccp/lib/pkgconfig/libdccp.pc").split() == [
                      f"-I{stage}{PREFIX}/include"]

    settings = Path("opt/dccp/etc/dccpd/dccpd.conf")
    (stage / settings).write_text("# The administrator's.\n")
    make("uninstall", *places)
    assert files_in(stage) == {settings}
    assert [path.name for path in (stage / PREFIX[1:]).rglob("*dccp*")] == ["dccpd", "dccpd.conf"]


def test_an_ordinary_user_finds_the_daemon(prefix):
    assert (prefix / "bin/dccpd").samefile(prefix / "sbin/dccpd")


def test_the_daemon_survives_where_sbin_is_bin(tmp_path):
    (tmp_path / "usr/bin").mkdir(parents=True)
    (tmp_path / "usr/sbin").symlink_to("bin")
    (tmp_path / "usr/bin/dccpd").write_text("the program")
    make("install-exec-hook", "prefix=/usr", f"DESTDIR={tmp_path}")
    assert (tmp_path / "usr/sbin/dccpd").read_text() == "the program"


def test_units_verify(prefix):
    """This also finds each command and manual that they name."""
    environment = {**os.environ, "SYSTEMD_UNIT_PATH": f"{prefix}/lib/systemd/system:",
                   "MANPATH": f"{prefix}/share/man"}
    assert output("systemd-analyze", "verify", "--recursive-errors=no", "dccpd.service",
                  "dccpd.socket", "dccp-proxy@camera.service", env=environment) == ""


@pytest.mark.parametrize("name", SERVICES)
def test_exposure(prefix, name):
    report = output("systemd-analyze", "security", "--offline=true",
                    prefix / "lib/systemd/system" / name)
    assert float(re.search(r"Overall exposure level for \S+: ([\d.]+)", report).group(1)) <= 2.5


def test_sysusers_make_whom_the_units_name(prefix, tmp_path):
    (tmp_path / "etc").mkdir()
    output("systemd-sysusers", f"--root={tmp_path}", *(prefix / "lib/sysusers.d").iterdir())
    units = "".join(path.read_text() for path in (prefix / "lib/systemd/system").iterdir())
    for key, table in ("User", "passwd"), ("(?:Socket)?Group", "group"):
        made = re.findall(r"^[^:]+", (tmp_path / "etc" / table).read_text().strip(), re.M)
        assert set(re.findall(rf"^{key}=(.*)", units, re.M)) == set(made)


def test_everything_has_a_manual(prefix):
    programs = [path.name for folder in ("bin", "sbin") for path in (prefix / folder).iterdir()]
    environment = {**os.environ, "MANPATH": f"{prefix}/share/man"}
    for sections, names in (("1:8", programs), ("5", ["dccpd.conf", "dccp-proxy.conf"]),
                            ("3", ["libdccp", *functions()])):
        pages = output("man", "--where", "-s", sections, *names, env=environment).split()
        assert len(pages) == len(names)


def test_library_manual_agrees_with_the_header(prefix):
    manual = output("man", "--local-file", prefix / "share/man/man3/libdccp.3",
                    env={**os.environ, "MANOPT": "--no-hyphenation"})
    synopsis = job.section(manual, "SYNOPSIS").split("cc program.c")[0]
    output("cc", "-Werror", "-fsyntax-only", f"-I{prefix}/include", "-xc", "-", input=synopsis)
    for text in synopsis.replace("struct dccp_", ""), job.section(manual, "NAME"):
        assert set(re.findall(r"\bdccp_\w+", text.replace("enum dccp_", ""))) == functions()


def test_each_socket_option_is_in_its_manual():
    table = (SOURCE / "libclient/options.c").read_text()
    keys = re.findall(r'\[DCCP_OPT_\w+\] = \w+\("?(\w+)', table)
    headings = re.findall(r"^\.TP\n\.BR? (.*)", (SOURCE / "man/dccp-options.7").read_text(), re.M)
    described = re.sub(r'".*?"', "", " ".join(headings)).split()
    assert sorted(described) == sorted([*keys, "ccid", "via"])


def test_main_job(lab, prefix):
    environment = {
        "PATH": f"{prefix}/sbin:{prefix}/bin:{os.environ['PATH']}",
        "LD_LIBRARY_PATH": f"{prefix}/lib",
        "MANPATH": f"{prefix}/share/man",
        "PKG_CONFIG_PATH": f"{prefix}/lib/pkgconfig",
    }

    def run(*argv, **options):
        return lab.a.run(*argv, env=environment, **options)

    address = lab.b.routed_address()
    for host in lab.a, lab.b:
        daemon = host.start(prefix / "sbin/dccpd", "--address", host.routed_address())
        daemon.wait_until(host.socket_path.exists, "its socket")
        host.run(prefix / "bin/dccpctl", "status", env=environment)
    for host, *argv in ((lab.b, "dccpcat", "--listen", "--echo", "dccp://:7007"),
                        (lab.b, "dccp-proxy", "dccp://:7000", "udp://127.0.0.1:6000"),
                        (lab.a, "dccp-proxy", "udp://127.0.0.1:5000", f"dccp://{address}:7000")):
        host.start(prefix / "bin" / argv[0], *argv[1:], env=environment)
    job.assert_stream_flows(lab)
    daemon.wait_until(lambda: ":7007" in lab.b.run(prefix / "bin/dccpctl", "list",
                                                   env=environment).text, "the echo server")
    job.assert_example_runs(run, f"dccp://{address}:7007", lab.directory / "example")
    job.assert_linux_program_runs(run, address, 7007)


@pytest.mark.skipif(not (SOURCE / ".git").exists(), reason="this is not a clone")
def test_tarball_holds_everything(tmp_path):
    tracked = output("git", "-c", f"safe.directory={SOURCE}", "-C", SOURCE, "ls-files").split()
    make("distdir", f"distdir={tmp_path}/dist")
    missing = set(map(Path, tracked)) - files_in(tmp_path / "dist")
    assert [path for path in missing if not path.name.startswith(".git")] == []


def test_the_relays_package_brings_no_daemon():
    packages = dict(re.findall(r"^Package: (\S+)\n(.*?)^Description",
                               (SOURCE / "debian/control").read_text(), re.M | re.S))
    for name in "dccp-proxy", "libdccp0":
        needs = re.findall(r"(?:Depends|Recommends):(.*(?:\n .*)*)", packages[name])
        assert needs and "dccpd" not in "".join(needs)
    assert "usr/bin/dccp-proxy\n" in (SOURCE / "debian/dccp-proxy.install").read_text()


def test_debian_is_in_step():
    version = re.search(r"AC_INIT\(\[dccpd\], \[(.*?)\]", (SOURCE / "configure.ac").read_text())
    assert (SOURCE / "debian/changelog").read_text().startswith(f"dccpd ({version.group(1)})")
    symbols = (SOURCE / "debian/libdccp0.symbols").read_text()
    assert set(re.findall(r"^ (dccp_\w+)@", symbols, re.M)) == functions()
    libraries = [set(re.findall(r"^ ?(lib\S+-dev),?(?: \(.*)?$", (SOURCE / name).read_text(), re.M))
                 for name in ("debian/control", "scripts/packages/build")]
    assert libraries[0] >= libraries[1] - {"libc6-dev"}
