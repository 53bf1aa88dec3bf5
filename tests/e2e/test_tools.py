"""dccpcat and dccpctl."""

import re

import pytest

from lab.process import program
from lab.waiting import wait_for

URL = "dccp://198.19.2.1:7000"


def serve(lab, daemon, *flags, **keys):
    server = lab.b.start("dccpcat", "--listen", *flags, daemon.listen_url(7000, **keys))
    daemon.wait_for_listener(7000)
    return server


@pytest.mark.parametrize("tool", ["dccpcat", "dccpctl"])
def test_help_has_examples_and_version_a_number(lab, tool):
    assert f"Examples:\n  {tool} " in lab.a.run(tool, "--help").text
    assert re.fullmatch(rf"{tool} \d+\.\d+\.\d+\n", lab.a.run(tool, "--version").text)


def test_bad_usage_is_named(lab):
    for argv, words in [
        (["dccpcat"], "one URL"),
        (["dccpcat", "--frob", URL], "--frob"),
        (["dccpcat", "--wait", "soon", URL], "'soon'"),
        (["dccpcat", "198.19.2.1:7000"], "dccp://HOST:PORT"),
        (["dccpcat", "udp://127.0.0.1:7000"], "must be dccp://"),
        (["dccpcat", "dccp://:7000"], "--listen"),
        (["dccpcat", "dccp://198.19.2.1:70000"], "'70000'"),
        (["dccpcat", URL + "?servcie=1"], "did you mean 'service'"),
        (["dccpcat", URL + "?dscp=64"], "from 0 to 63"),
        (["dccpcat", URL + "?\033[2J=1"], "\\x1b[2J"),
        (["dccpctl"], "expected a command"),
        (["dccpctl", "frob"], "'frob'"),
        (["dccpctl", "list", "all"], "'all'"),
        (["dccpctl", "list", "--frob"], "--frob"),
    ]:
        done = lab.a.run(*argv, expect=2)
        assert words in done.log and done.text == "", argv


@pytest.mark.parametrize("argv", [["dccpcat", URL], ["dccpctl", "status"]], ids=lambda a: a[0])
def test_a_missing_daemon_is_explained(lab, argv):
    log = lab.a.run(*argv, expect=1).log
    assert f"not running at {lab.a.socket_path}" in log and "DCCPD_SOCKET" in log


def test_a_user_without_access_is_told_how_to_get_it(lab):
    lab.a.daemon()
    log = lab.a.run("dccpctl", "status", user=1001, expect=1).log
    assert "join the group" in log and "dccp+direct://" in log


@pytest.mark.each_link
def test_lines_come_back_unchanged(lab, daemons, version):
    serve(lab, daemons[1], "--echo")
    lines = b"one\n\n\0\xff\r\nno newline"
    client = lab.a.start("dccpcat", "--wait", "0", daemons[1].url(7000, version))
    client.write(lines[:-10])
    client.wait_until(lambda: client.output == lines[:-10], "the echo")
    [row] = daemons[0].sockets()
    assert (row["datagrams_sent"], row["service"]) == (3, 0)
    assert lab.a.run("dccpcat", daemons[1].url(7000, version), input=lines).output == lines


@pytest.mark.any_link
def test_the_echo_server_serves_many_at_once(lab, daemons):
    server = serve(lab, daemons[1], "--echo")
    clients = [lab.a.start("dccpcat", daemons[1].url(7000)) for _ in range(12)]
    for number, client in enumerate(clients):
        client.write(f"client {number}\n")
    for number, client in enumerate(clients):
        client.wait_for_output(rf"\Aclient {number}\n\Z")
    server.stop()
    for client in clients:
        client.wait()


@pytest.mark.any_link
def test_a_file_outlasts_the_linger_time_on_a_slow_path(lab, daemons):
    lab.bottleneck(lab.b, 4, queue_ms=5000)
    content = "".join(f"{number:999}\n" for number in range(600))
    (lab.directory / "input").write_text(content)
    server = serve(lab, daemons[1])
    server.close_input()
    lab.a.run("sh", "-c", '"$0" --wait 50 "$1" <input', program("dccpcat"),
              daemons[1].url(7000, linger=1))
    server.wait()
    assert server.text == content


@pytest.mark.any_link
def test_a_listener_talks_both_ways_and_closes_at_the_end_of_its_input(lab, daemons):
    server = serve(lab, daemons[1], "--wait", "0", service="SC:chat")
    assert "Bad Service Code" in lab.a.run("dccpcat", daemons[1].url(7000), expect=1).log
    client = lab.a.start("dccpcat", daemons[1].url(7000, service="SC=x63686174"))
    client.write("ping\n")
    server.wait_for_output("ping")
    server.write("pong\n")
    server.close_input()
    server.wait()
    client.wait()
    assert client.text == "pong\n"


@pytest.mark.parametrize("length", [1500, 200000])
def test_a_line_that_is_too_long_is_named_and_those_before_it_arrive(lab, daemons, length):
    server = serve(lab, daemons[1])
    client = lab.a.run("dccpcat", "--wait", "0", daemons[1].url(7000), expect=1,
                       input="short\n" + "x" * length + "\nlater\n")
    server.wait()
    assert "line 2 is longer than" in client.log and server.text == "short\n"


def test_list_and_status_show_a_connection(lab, daemons):
    near, far = daemons
    assert far.ctl("list") == []
    server = serve(lab, far, "--echo", service="SC:echo")
    client = lab.a.start("dccpcat", far.url(7000, 6, service="SC:echo", ccid=2))
    client.write("x" * 1233 + "\n")
    client.wait_for_output("x\n")
    wait_for(lambda: near.sockets("OPEN"), "the client to be open")

    [ours], (listener, theirs) = near.ctl("list"), far.ctl("list")
    assert [listener[key] for key in ("state", "local", "remote")] == ["LISTEN", "[::]:7000", "*"]
    assert ours["remote"] == theirs["local"] == f"[{far.address(6)}]:7000"
    assert ours["local"] == theirs["remote"]
    assert (ours["pid"], theirs["pid"]) == (client.pid, server.pid)

    title, first, second = lab.b.run("dccpctl", "list").text.splitlines()
    assert first.split()[1:5] == ["LISTEN", "[::]:7000", "*", "SC:echo"]
    assert second.split()[-3:] == ["1.2kB", "1.2kB", str(server.pid)]
    assert title.index("REMOTE") == first.index("*") == second.index(theirs["remote"])
    assert len(title) == len(first) == len(second)

    status = far.ctl("status")
    assert status["pid"] == far.process.pid and status["clients"]["sockets"] == 2
    assert (status["stack"]["connections"], status["stack"]["listeners"]) == (1, 1)
    text = lab.b.run("dccpctl", "status").text
    assert re.search(r"^  connections +1$", text, re.MULTILINE) and far.address(6) in text
