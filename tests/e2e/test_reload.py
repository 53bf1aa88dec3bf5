"""dccpd reading its settings again on SIGHUP."""

import os
import re
import signal

import pytest

import ipc_client as ipc
from lab.process import program

OPT_DSCP = 12


@pytest.fixture
def host(lab):
    return lab.isolated_host("alone")


@pytest.fixture
def file(lab):
    path = lab.new_path("dccpd.conf")
    path.write_text("defaults = { dscp = 10; };")
    return path


def reload(daemon):
    """Returns what that added to the log."""
    process, before = daemon.process, len(daemon.process.log)
    process.signal(signal.SIGHUP)
    process.wait_until(lambda: re.search("reloaded.*\n", process.log[before:]), "the reload")
    return process.log[before:]


def default_dscp(daemon):
    options = ipc.ask(daemon.socket_path, ipc.head(ipc.DEFAULTS))[ipc.OPTIONS][0]
    return ipc.unpack("=13q", options)[OPT_DSCP]


def test_connections_outlast_reloads_good_and_bad(host, file):
    daemon = host.daemon("-c", file, link=None)
    path = daemon.socket_path
    with ipc.listen(path, 7000) as listener, ipc.connect(path, "127.0.0.1", 7000) as client, \
            listener.accept() as server:
        file.write_text("defaults = { dscp = 20; };\nlimits = { max_clints = 1; };")
        assert f"{file}:2: limits.max_clints: unknown key" in reload(daemon)
        file.unlink()
        assert "No such file" in reload(daemon)
        assert default_dscp(daemon) == 10

        file.write_text("defaults = { dscp = 20; }; limits = { max_connections = 1; };")
        assert "restart" not in reload(daemon)
        assert default_dscp(daemon) == 20
        with pytest.raises(OSError, match="max_connections"):
            ipc.connect(path, "127.0.0.1", 7000)

        file.write_text("limits = { max_clients = 1; };")
        reload(daemon)
        assert default_dscp(daemon) == 0
        with pytest.raises(OSError, match="max_clients"):
            ipc.listen(path, 7001)
        client.send(b"still here")
        assert server.receive() == [b"still here"]


def test_changes_that_need_a_restart_are_named_unless_a_flag_overrides_them(host, file):
    daemon = host.daemon("-c", file, "--udp", "6511", "--user", "60001", link=None)
    file.write_text('socket = "other"; user = "60002"; socket_mode = 0666; tun = { mtu = 1400; };'
                    'udp = { listen = "7"; keepalive = 1; offload = false; };'
                    'host = { enabled = true; }; defaults = { dscp = 30; };')
    for _ in range(2):
        assert re.findall(r"change to (\S+) needs a restart", reload(daemon)) == [
            "socket_mode", "tun.mtu", "udp.offload"]
    assert default_dscp(daemon) == 30
    file.write_text("")
    assert "restart" not in reload(daemon)


def test_a_file_that_only_root_may_read_is_explained_in_time(host, file):
    file.chmod(0o600)
    daemon = host.daemon("-c", file, link=None)
    assert "a reload will fail" in daemon.process.log
    assert f"may not read {file}" in reload(daemon)
    assert default_dscp(daemon) == 10


def test_a_default_file_that_comes_later_counts_once_it_is_good(lab, host):
    etc = re.search(r"default (\S+)/dccpd/dccpd.conf", host.run("dccpd", "--help").text)[1]
    file = lab.directory / "etc/dccpd/dccpd.conf"
    file.parent.mkdir(parents=True)
    host.start("unshare", "--mount", "sh", "-c", 'mount --bind etc "$1" && exec "$0"',
               program("dccpd"), etc).wait_for_log("ready at")

    def refused(words):
        with pytest.raises(OSError, match=words):
            ipc.manage(host.socket_path, command="reload")

    os.mkfifo(file)
    refused("not a regular file")
    file.unlink()
    file.write_text("bad")
    refused("dccpd.conf:1")
    file.unlink()
    assert ipc.manage(host.socket_path, command="reload") == {"need_restart": []}
    file.write_text("tun = { mtu = 1400; };")
    assert ipc.manage(host.socket_path, command="reload") == {"need_restart": ["tun.mtu"]}
    file.unlink()
    refused("No such file")


def test_a_pipe_is_not_read_again(host):
    process = host.start("dccpd", "-c", "/dev/stdin", "--user", "root")
    process.write("defaults = { dscp = 10; };")
    process.close_input()
    process.wait_for_log("ready at")
    process.signal(signal.SIGHUP)
    process.wait_for_log("not reloaded.*not a regular file")
