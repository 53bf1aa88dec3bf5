"""dccpd gives up its privileges once its links are open, however it was started."""

import os
import pwd
import stat
from pathlib import Path

import pytest

import ipc_client as ipc
from lab.process import program, public_copy

USER, NOBODY = 60001, 65534
SETS = ("CapInh", "CapPrm", "CapEff", "CapBnd", "CapAmb")
LINKS = ("--address", "192.0.2.1", "--host", "--udp", "511")


@pytest.fixture
def host(lab):
    return lab.isolated_host("alone")


def credentials(process):
    process.wait_for_log("ready at")
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return {key.rstrip(":"): values for key, *values in map(str.split, lines)}


def check_powerless(status, user, sets=SETS):
    assert status["Uid"] == [str(user)] * 4
    assert {name: int(status[name][0], 16) for name in sets} == dict.fromkeys(sets, 0)
    assert status["NoNewPrivs"] == ["1"]


def check_carries(path, address="192.0.2.1"):
    with ipc.listen(path, 7000) as listener, ipc.connect(path, address, 7000) as client:
        with listener.accept() as server:
            client.send(b"hello")
            assert server.receive() == [b"hello"]


def test_root_becomes_a_user_that_nothing_else_shares(lab, host):
    daemon = host.start("setpriv", "--groups=4,6", "--inh-caps=+net_admin",
                        "--ambient-caps=+net_admin", program("dccpd"), *LINKS)
    status = credentials(daemon)
    user = int(status["Uid"][0])
    check_powerless(status, user)
    assert [account.pw_name for account in pwd.getpwall() if account.pw_uid == user] in (
        [], ["dccpd"])
    assert not {"0", "4", "6"} & {*status["Gid"], *status["Groups"]}
    check_carries(host.socket_path)
    daemon.stop()
    assert not list(lab.directory.glob("*.sock*"))


@pytest.mark.parametrize("flag, user", [(USER, USER), ("nobody", NOBODY), ("root", 0)])
def test_the_flag_names_the_user(host, flag, user):
    check_powerless(credentials(host.start("dccpd", "--user", flag)), user)


@pytest.mark.parametrize("extra, sets", [(",+setpcap", SETS), ("", set(SETS) - {"CapBnd"})])
def test_capabilities_that_a_manager_granted_are_shed(lab, host, extra, sets):
    granted = "+net_admin,+net_raw,+net_bind_service" + extra
    daemon = host.start("setpriv", f"--reuid={USER}", f"--regid={USER}", "--clear-groups",
                        f"--inh-caps={granted}", f"--ambient-caps={granted}",
                        public_copy("dccpd", lab.directory / "bin"), "--host", "--udp", "511")
    check_powerless(credentials(daemon), USER, sets)
    check_carries(host.socket_path, "127.0.0.1")


@pytest.mark.parametrize("jail", [("unshare", "--map-root-user", "--net"),
                                  ("setpriv", "--bounding-set=-setuid")], ids=lambda j: j[0])
def test_with_no_other_user_to_be_had_root_stays_powerless(lab, host, jail):
    command = (*jail, public_copy("dccpd", lab.directory / "bin"), "--udp", "511")
    daemon = host.start(*command)
    check_powerless(credentials(daemon), 0)
    assert "staying root" in daemon.log
    daemon.stop()
    assert f"cannot become the user '{USER}'" in host.run(*command, "--user", USER, expect=1).log
    assert not list(lab.directory.glob("*.sock*"))


def test_a_user_that_cannot_be_had_is_refused(host):
    assert "no such user" in host.run("dccpd", "--user", "no-such", expect=2).log
    refused = host.run("dccpd", "--udp", "0", "--user", USER + 1, user=USER, expect=1)
    assert "start dccpd as that user" in refused.log


def test_it_cleans_a_directory_that_it_made_under_roots(lab, host):
    run = lab.directory / "run"
    run.mkdir(mode=0o755)
    usual = os.umask(0o077)
    try:
        daemon = host.daemon(link=None, socket_path=run / "dccpd" / "dccpd.sock")
    finally:
        os.umask(usual)
    assert stat.S_IMODE((run / "dccpd").stat().st_mode) == 0o755
    assert stat.S_IMODE(daemon.socket_path.stat().st_mode) == 0o660
    daemon.process.stop()
    assert not list((run / "dccpd").iterdir())


def test_a_named_user_is_left_no_directory_in_which_to_replace_a_later_socket(lab, host):
    run = lab.directory / "run"
    host.daemon("--user", USER, link=None, socket_path=run / "dccpd.sock")
    assert (run.stat().st_uid, (run / "dccpd.sock").stat().st_uid) == (0, USER)


def test_files_that_it_may_not_remove_do_not_stop_the_next_start(lab, host):
    closed = lab.directory / "closed"
    closed.mkdir(mode=0o755)
    daemon = host.daemon(link=None, socket_path=closed / "dccpd.sock")
    daemon.process.stop()
    assert daemon.socket_path.is_socket()
    daemon.start()
