"""dccpctl: listing, showing, killing, settings, metrics and ping, and who may do which."""

import errno
import json
import os
import re
import resource
import signal
import subprocess

import pytest

import ipc_client as ipc
from ctl_rig import (ALICE, BOB, ESCAPED, HOSTILE, RX_CCIDS, SERVICE, TX_CCIDS, V4, V6, Rig, carry,
                     id_of)
from lab.process import SOURCE
from lab.waiting import wait_for

UTF8, ASCII = {"LC_ALL": "C.UTF-8"}, {"LC_ALL": "C"}


@pytest.fixture
def rig(lab):
    return Rig(lab)


def refusal(rig, command, **members):
    with pytest.raises(OSError) as caught:
        rig.manage(command, **members)
    return caught.value.errno, caught.value.strerror


def ending(client):
    """The Reset Code and the text that ended a connection."""
    (_, fields, text), *_ = client.wait_for(ipc.END)
    return ipc.unpack("=ii", fields)[1], text


def test_bad_usage_is_named_before_the_daemon_is_asked(lab):
    host = lab.isolated_host("alone")
    for line, words in [
        ("lsit", "did you mean 'list'"),
        ("list --state open,ajar", "'ajar' is not a STATE for --state; the states are listen,"),
        ("list --port 9-7", "'9-7' is not a PORT"),
        ("list --dst 10.0.0.1/8", "'10.0.0.1/8' is not a PREFIX"),
        ("list --user nosuchuser", "'nosuchuser' is not a USER"),
        ("list --pid " + ",".join("1" * 65), "limited to 64 values"),
        ("list --port", "--port needs a value"),
        ("list --\033[2J", "'--\\x1b[2J'"),
        ("show", "needs ID"),
        ("kill 1 -1", "unknown option '-1'"),
        ("kill 1 x", "'x' is not a socket's id"),
        ("log-level loud", "'loud'"),
        ("top -i nan", "'nan'"),
        ("top --sort size", "'size'"),
        ("metrics --connections 1001", "from 1 to 1000"),
        ("metrics --port 1", "need --connections"),
        ("capture -c 0", "--count takes a number"),
        ("--port 7 list", "options go after it"),
        ("ping 192.0.2.1:1", "must be dccp://"),
        ("ping udp://192.0.2.1:1", "must be dccp://"),
    ]:
        done = host.run("dccpctl", *line.split(), expect=2)
        assert words in done.log and done.text == "", line


def test_completion_and_the_manual_have_every_command_and_option(lab):
    def completions(*words):
        script = ('. "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _dccpctl; '
                  'printf "%s\\n" "${COMPREPLY[@]}"')
        return subprocess.run(["bash", "-c", script, SOURCE / "tools/dccpctl/dccpctl.bash",
                               "dccpctl", *words], capture_output=True, text=True,
                              check=True).stdout.split()

    host = lab.isolated_host("alone")
    manual = (SOURCE / "man/dccpctl.8").read_text().replace("\\-", "-")
    listed = host.run("dccpctl", "--help").text.split("Commands:\n")[1].split("\n\n")[0]
    commands = [line.split()[0] for line in listed.splitlines()]
    assert completions("") == commands and len(commands) >= 10
    for command in commands:
        text = host.run("dccpctl", command, "--help").text
        options = re.findall(r"^  (?:-.,|   ) (--[\w-]+)", text, re.MULTILINE)
        assert sorted(completions(command, "--")) == sorted(options), command
        assert f"\n.SS {command}" in manual
        assert [option for option in options if option not in manual] == []
    assert completions("--json", "list", "--state", "=", "o") == ["open"]
    assert completions("log-level", "d") == ["debug"]


def test_filters_choose_sockets(rig):
    echo = ipc.option(SERVICE, 0x6563686F)
    web, voice = rig.listen(7000), rig.listen(7005, echo, user=ALICE)
    near4, far4 = rig.connect(web, 7000)
    near6, far6 = rig.connect(voice, 7005, echo, ipc.option(TX_CCIDS, 3), address=V6)
    everything = [web, voice, near4, far4, near6, far6]
    for line, wanted in [
        ("--state LISTEN,timewait", [web, voice]),
        ("-l --port 7001-7009", [voice]),
        ("--port 7000", [web, near4, far4]),
        ("--sport 7000 --sport 7005", [web, voice, far4, far6]),
        ("--dport 7005", [near6]),
        ("--address 192.0.2.0/24", [near4, far4]),
        (f"--src 10.0.0.0/8,{V6} --dst 2001:db8::/32", [near6, far6]),
        ("-4", [web, voice, near4, far4]),
        ("-6 --ccid 2,4 --ccid 3", [near6, far6]),
        ("--ccid 3", [near6, far6]),
        ("--service SC:echo", [voice, near6, far6]),
        (f"--user {ALICE}", [voice, far6]),
        (f"--user root --pid {os.getpid()}", [web, near4, far4, near6]),
        ("-46", everything),
        ("--process nothing", []),
    ]:
        shown = rig.run("list", "-H", *line.split()).text
        assert [int(row.split()[0]) for row in shown.splitlines()] == [*map(id_of, wanted)], line


def test_show_has_features_figures_and_drops(rig):
    listener = rig.listen(7000)
    near, far = rig.connect(listener, 7000, ipc.option(TX_CCIDS, 3))
    near.send(b"x" * 2000)
    carry(near, far, b"x" * 1200)
    shown = rig.ctl("show", id_of(near))
    assert shown["features"]["ccid"] == {"local": 3, "remote": 2}
    assert [shown[key] for key in ("role", "path_mtu", "dropped_too_large", "reset", "user")] == [
        "client", 1500, 1, None, "root"]
    assert shown["options"]["tx_ccid"] == 3
    header = (SOURCE / "libclient/dccp.h").read_text().split("struct dccp_info {")[1]
    assert set(re.findall(r"uint64_t (\w+);", header.split("};")[0])) <= shown.keys()

    text = rig.run("show", id_of(near)).text
    for line in ["data +1.2kB", "dropped: too large +1", "ccid +3 +2", f"pid +{os.getpid()}"]:
        assert re.search(f"^  {line}$", text, re.MULTILINE), line
    assert "expired" not in text
    assert re.search(r"\Alistener 1\n.*backlog +1024", rig.run("show", 1).text, re.DOTALL)


def test_ccid_248_goes_by_either_name(rig):
    rig.connect(rig.listen(7001), 7001)
    live = ipc.option(TX_CCIDS, 248)
    near, far = rig.connect(rig.listen(7000, ipc.option(RX_CCIDS, 248)), 7000, live)
    carry(near, far, b"x" * 1200)
    for name in "live", "248", "3,live":
        assert {row["id"] for row in rig.ctl("list", "--ccid", name)} == {id_of(near), id_of(far)}
    wait_for(lambda: re.search(r"^  shortest round trip +\d.*^  delivery rate +\d",
                               rig.run("show", id_of(near)).text, re.MULTILINE | re.DOTALL),
             "the path's figures")


def test_kill_resets_both_ends_and_goes_on_after_a_failure(rig):
    listener = rig.listen(7000)
    near, far = rig.connect(listener, 7000)
    done = rig.run("kill", 99, id_of(listener), id_of(far), "--reason", "enough", "-j", expect=1)
    assert [row["id"] for row in json.loads(done.output)] == [id_of(far)]
    assert "no socket 99" in done.log and f"stop its program, process {os.getpid()}" in done.log
    assert ending(near) == ending(far) == (2, b"enough")
    assert f"user 0 killed connection {id_of(far)}" in rig.daemon.process.log
    assert "already ended" in refusal(rig, "kill", id=id_of(near))[1]


def test_bad_requests_are_refused(rig):
    for command, members in [
        ("list", {"after": -1}), ("show", {}), ("show", {"id": "1"}), ("kill", {"id": 1.5}),
        ("kill", {"id": 1, "reason": 7}), ("kill", {"id": 1, "reason": "x" * 129}),
        ("log-level", {"level": 3}), ("log-level", {"level": "loud"}),
        ("capture", {"port": 65536}), ("capture", {"count": None}), ("capture", {"id": 0}),
    ]:
        assert refusal(rig, command, **members)[0] == errno.EINVAL, (command, members)
    assert rig.manage("status")["captures"]["running"] == 0


def test_users_see_and_kill_only_their_own(rig):
    listener = rig.listen(7000, user=ALICE)
    bobs, alices = rig.connect(listener, 7000, user=BOB)

    def seen_by(user):
        return [row["id"] for row in json.loads(rig.run("list", "--json", user=user).output)]

    assert seen_by(ALICE) == [id_of(listener), id_of(alices)] and seen_by(BOB) == [id_of(bobs)]
    for command in ("show", "kill"):
        code, absent = refusal(rig, command, user=BOB, id=99)
        for hidden in (id_of(listener), id_of(alices)):
            assert refusal(rig, command, user=BOB, id=hidden) == (
                code, absent.replace("99", str(hidden)))
    series = rig.run("metrics", "--connections", 9, user=BOB).text
    assert set(re.findall(r'\bid="(\d+)"', series)) == {str(id_of(bobs))}
    carry(bobs, alices)

    rig.run("kill", id_of(alices), user=ALICE)
    assert ending(bobs)[0] == 2
    wait_for(lambda: rig.manage("show", user=BOB, id=id_of(bobs))["pid"] is None, "its release")
    assert seen_by(ALICE) == [id_of(listener)] and seen_by(BOB) == [id_of(bobs)]  # in TIMEWAIT


def test_only_an_admin_reloads_captures_or_sets_the_log_level(rig):
    kept = rig.lab.directory / "kept.pcap"
    kept.write_text("old")
    kept.chmod(0o666)
    for user, arguments in [(ALICE, ["reload"]), (BOB, ["log-level", "debug"]),
                            (ALICE, ["capture", "-w", kept])]:
        assert "only root and dccpd's own user may" in rig.run(*arguments, user=user, expect=1).log
    assert kept.read_text() == "old" and "reloaded" not in rig.daemon.process.log
    assert rig.run("log-level", user=BOB).text == "info\n"


def test_log_level_and_reload(lab):
    file = lab.directory / "dccpd.conf"
    file.write_text("")
    rig = Rig(lab, "-c", file)
    assert rig.ctl("log-level", "DEBUG") == {"level": "debug"}
    rig.pair(7000)
    assert "accepted" in rig.daemon.process.log

    file.write_bytes(b'log_level = "' + HOSTILE.replace(b'"\\\n', b"") + b'";')
    log = rig.run("reload", expect=1).log
    assert "keeps its old settings" in log and "dccpd.conf:1" in log and "\033" not in log
    assert rig.manage("log-level") == {"level": "debug"}

    file.write_text('log_level = "error"; tun = { mtu = 1400; };')
    assert rig.run("reload").text == "reloaded\ntun.mtu keeps its old value until dccpd restarts\n"
    assert rig.ctl("reload") == {"need_restart": ["tun.mtu"]}
    assert rig.manage("status")["log_level"] == "error"


def parse_metrics(text):
    """Holds the text to the format's grammar, and maps each series to its value."""
    label = r'[a-z_]+="(?:[^"\\\n]|\\["\\n])*"'
    series, declared = {}, []
    for line in text.splitlines():
        if comment := re.fullmatch(r"# (?:HELP \w+ [^\\]+|TYPE (\w+) (counter|gauge))", line):
            if comment[1]:
                assert comment[1].endswith("_total") == (comment[2] == "counter")
                assert comment[1] not in declared
                declared.append(comment[1])
            continue
        sample = re.fullmatch(rf"((dccpd_[a-z_]+)(?:{{{label}(?:,{label})*}})?) (\S+)", line)
        assert sample and sample[2] == declared[-1] and sample[1] not in series, line
        series[sample[1]] = float(sample[3])
    return series


def test_metrics_follow_the_counters_and_gain_no_series_with_connections(lab):
    rig = Rig(lab, "--udp", "127.0.0.1:6511")
    idle = parse_metrics(rig.run("metrics").text)
    near, far = rig.pair(7000)
    carry(near, far, b"x" * 500)
    rig.host.udp_socket().sendto(b"not a packet of DCCP", ("127.0.0.1", 6511))
    wait_for(lambda: rig.manage("status")["stack"]["dropped_malformed"], "the drop")
    text = rig.run("metrics").text
    busy = parse_metrics(text)
    assert busy.keys() == idle.keys()
    assert (idle["dccpd_connections"], busy["dccpd_connections"]) == (0, 2)
    assert busy['dccpd_dropped_packets_total{reason="malformed"}'] == 1
    assert busy['dccpd_link_packets_received_total{link="udp:127.0.0.1:6511"}'] == 1
    assert "See dccpctl(8)" not in text, "name the new counter in tools/dccpctl/metric_names.c"

    one = parse_metrics(rig.run("metrics", "--connections", 1).text)
    assert one[f'dccpd_connection_sent_bytes_total{{id="{id_of(near)}"}}'] == 500
    assert one["dccpd_connections_omitted"] == 1
    assert not any(f'id="{id_of(far)}"' in name for name in one)
    assert rig.ctl("metrics")["dccpd_listeners"]["samples"] == [{"labels": {}, "value": 1}]

    near.unix.close()
    far.unix.close()
    wait_for(lambda: rig.manage("status")["stack"]["connections"] == 0, "both ends to close")
    after = parse_metrics(rig.run("metrics").text)
    assert [after[f"dccpd_{way}_bytes_total"] for way in ("sent", "received")] == [500, 500]
    assert after['dccpd_dropped_datagrams_total{reason="expired"}'] == 0


def test_a_process_name_stays_text(rig):
    row = rig.start_hostile(7000)
    mine = ["--pid", row["pid"]]
    assert [row["process"] for row in rig.ctl("list", *mine)] == [ESCAPED]
    for arguments in [["list", "-p", *mine], ["show", row["id"]], ["top", "-c1", "-i.01", *mine]]:
        assert f" {ESCAPED}\n" in rig.run(*arguments, env=UTF8).output.decode()
    plain = rig.run("list", "-p", "--process", ESCAPED, env=ASCII).output.decode("ascii")
    assert plain.endswith(ESCAPED[:-1] + "\\xc3\\x9b\n")
    series = parse_metrics(rig.run("metrics", "--connections", 9, *mine).output.decode())
    assert sum(name.endswith(f"process={json.dumps(ESCAPED, ensure_ascii=False)}}}")
               for name in series) == 1


def test_the_text_of_a_reset_stays_text(rig):
    near, far = rig.pair(7000)
    ipc.ask(rig.path, ipc.head(ipc.ABORT, far.name) + ipc.record(ipc.TEXT, tail=HOSTILE))
    assert ending(near) == (2, HOSTILE)
    assert rig.ctl("show", id_of(near))["reset"] == {
        "code": 2, "name": "Aborted", "by_peer": True, "text": ESCAPED}
    assert f" {ESCAPED}\n" in rig.run("show", id_of(near), env=UTF8).output.decode()
    assert f"the peer: Aborted: {ESCAPED}\n" in rig.daemon.process.log


def test_traffic_flows_between_the_pages_of_10000_connections(rig):
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    listener = rig.listen(7000)
    ends = [end for user in [0] * 4850 + [ALICE] * 150
            for end in rig.connect(listener, 7000, user=user)]
    everything = [id_of(client) for client in [listener, *ends]]

    def pages(user):
        after = 0
        while after is not None:
            page = rig.manage("list", user=user, after=after)
            carry(*ends[:2])
            yield [row["id"] for row in page["sockets"]]
            after = page["next"]

    seen = list(pages(0))
    assert max(map(len, seen)) == 100 and sum(seen, []) == everything
    # Passing over the sockets of others is work too.
    assert list(pages(BOB)) == [[]] * 6
    shown = rig.run("list", "-H", user=ALICE).text.splitlines()
    assert [int(row.split()[0]) for row in shown] == everything[-300::2]


def test_ping_times_handshakes_and_names_refusals(rig):
    rig.listen(7000)
    summary = rig.ctl("ping", "-c3", "-i.01", f"dccp://[{V6}]:7000?ccid=3")
    times = sorted(probe.pop("time_us") for probe in summary["probes"])
    assert [(probe["seq"], probe["result"], probe["ccid"]) for probe in summary["probes"]] == [
        (seq, "open", 3) for seq in (1, 2, 3)]
    assert [summary["time_us"][key] for key in ("min", "mean", "max")] == [
        times[0], round(sum(times) / 3), times[2]] and times[0] > 0

    text = rig.run("ping", "-c1", f"dccp://{V4}:7000?service=9", expect=1).text
    assert re.match(r"\S+:7000: seq=1 refused time=\S+ ms Reset Code 8 \(Bad Service Code\)", text)
    assert "1 sent, 0 opened, 1 refused, 0 failed" in text
    assert "has no UDP link" in rig.run("ping", f"dccp+udp://{V4}:7000", expect=1).log


def test_ping_tells_a_reset_from_icmp_and_from_silence(lab):
    rig = Rig(lab, "--udp", "127.0.0.1:6511")
    url = "dccp+udp://127.0.0.1:7000?udp_port=6512"
    [probe] = json.loads(rig.run("ping", "-jc1", url, expect=1).output)["probes"]
    assert probe["result"] == "error" and "UDP port 6512 is closed" in probe["error"]

    peer = rig.host.udp_socket(port=6512)
    ping = rig.host.start("dccpctl", "ping", "-c1", "-W30", url, env=UTF8)
    request, sender = peer.recvfrom(2000)
    # RFC 4340 5.6: a Reset that acknowledges the Request, with the code Too Busy.
    peer.sendto(request[2:4] + request[:2] + bytes([7, 0, 0, 0, 7 << 1 | 1]) + bytes(9) +
                request[10:16] + bytes([9, 0, 0, 0]) + HOSTILE, sender)
    ping.wait(1)
    assert f" ms Reset Code 9 (Too Busy): {ESCAPED}\n" in ping.output.decode()

    ping = rig.host.start("dccpctl", "ping", "-W.02", "-i.01", url)
    ping.wait_for_output(r"seq=1 timeout: .*no answer in 20 ms.*\n.*seq=2 timeout$")
    ping.signal(signal.SIGINT)
    ping.wait(1)
    assert re.search(r"\n(\d+) sent, 0 opened, 0 refused, \1 failed\n\Z", ping.text)
