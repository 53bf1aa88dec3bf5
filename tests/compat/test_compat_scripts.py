"""What a script or an administrator wrote for a release keeps working: files, flags and JSON."""

import json
import re
import secrets
import shlex

import pytest

from lab.process import BUILD

PROGRAMS = ("dccpd", "dccp-proxy", "dccp-run", "dccpcat", "dccpctl", "dccpperf", "dccpsim")
JSON_TYPES = {dict: "object", list: "array", str: "string", bool: "boolean", int: "number",
              float: "number", type(None): None}


@pytest.fixture
def host(lab):
    (lab.directory / "link.key").write_text(secrets.token_hex(32) + "\n")
    return lab.a


def fields(value, path=""):
    """Each path into a JSON value, with the type that is found there."""
    yield path, JSON_TYPES[type(value)]
    if isinstance(value, dict):
        for name, member in value.items():
            yield from fields(member, f"{path}.{name}")
    elif isinstance(value, list):
        for item in value:
            yield from fields(item, f"{path}[]")


def assert_fields_remain(old, new):
    """Whether a field is null depends on the moment, so null agrees with every type."""
    wanted, found = set(fields(old)), set(fields(new))
    paths = {path for path, _ in found}
    assert len(wanted) > 5
    assert sorted(path for path, kind in wanted - found
                  if path not in paths or (kind and (path, None) not in found)) == []


# ---- Files and command lines ----

@pytest.mark.parametrize("program", ["dccpd", "dccp-proxy"])
def test_the_sample_configuration_loads_also_with_every_setting_on(lab, host, release, program):
    sample = (release.folder / f"conf/{program}.conf").read_text()
    everything = re.sub(r"^(\s*)#(?=\S)", r"\1", sample, flags=re.MULTILINE)
    # The accounts, the key and the interface that it names must exist.
    everything = re.sub(r'^(user|socket_group) = ".*"', r'\1 = "root"', everything, flags=re.M)
    everything = re.sub(r"(?<=psk_file=)[^&\"]+", "link.key", everything).replace("eth1", "eth0")
    assert everything.count("#") < sample.count("#")
    for text in sample, everything:
        (lab.directory / "old.conf").write_text(text)
        host.run(program, "-c", "old.conf", "--check")


def test_the_relays_of_its_guides_are_accepted(host, release):
    pages = [release.folder / "README.md", *release.folder.glob("docs/*.md")]
    commands = {line for page in pages for line in
                re.findall(r"^dccp-proxy (\S+://\S+ \S+://\S+)", page.read_text(), re.MULTILINE)}
    assert len(commands) >= 10
    for command in sorted(commands):
        host.run("dccp-proxy", "--check", *shlex.split(command))


@pytest.mark.parametrize("program", PROGRAMS)
def test_its_flags_are_still_offered(host, release, program):
    old, new = (set(re.findall(r"(?<![\w-])--?[a-zA-Z\d][\w-]*",
                               host.run(program, "--help", build=build).text))
                for build in (release.folder, BUILD))
    assert "--help" in old and old - new == set()


def test_its_scenarios_run_and_report_the_same_fields(host, release):
    scenarios = sorted(release.folder.glob("tools/sim/scenarios/*.conf"))
    assert scenarios
    for scenario in scenarios:
        assert_fields_remain(*(
            json.loads(host.run("dccpsim", "--json", "--time", 5, "--warmup", 0, scenario,
                                build=build).output)
            for build in (release.folder, BUILD)))


# ---- JSON and metrics of running programs ----

def ask_dccpctl(lab, name, dccpctl, dccpd):
    """What each command says of a daemon with every kind of link and a connection of each CCID."""
    host = lab.add_host(name)
    (lab.directory / "empty.conf").touch()
    daemon = host.daemon("-c", "empty.conf", "--host", "--udp", 6511, build=dccpd)
    server = host.start("dccpcat", "--listen", "--echo", daemon.listen_url(7000), build=dccpd)
    daemon.wait_for_listener(7000)
    clients = [host.start("dccpcat", daemon.url(7000, ccid=ccid), build=dccpd) for ccid in (2, 3)]
    for client in clients:
        client.write("hello\n")
        client.wait_for_output("hello")
    ids = [row["id"] for row in daemon.sockets("OPEN")]

    def ask(*arguments):
        return json.loads(host.run("dccpctl", *arguments, "--json", build=dccpctl).output)
    metrics = host.run("dccpctl", "metrics", "--connections", 10, build=dccpctl).text
    answers = {
        **{command: ask(command) for command in ("status", "list", "log-level", "reload")},
        "show": [ask("show", each) for each in ids],
        "top": ask("top", "--count", 1, "--interval", 0.1),
        "metrics": ask("metrics"),
        "prometheus": {metric: dict(re.findall(r'(\w+)="(.*?)"', labels)) for metric, labels in
                       re.findall(r"^(\w+)(\{.*\})? ", metrics, re.MULTILINE)},
        "ping": ask("ping", "--count", 1, daemon.url(7000)),
        "kill": ask("kill", *ids[:1]),
    }
    for process in *clients, server:
        process.stop(expect=None)  # one has lost its connection
    return answers


@pytest.mark.parametrize("dccpctl", ["new", "old"])
def test_dccpctl_keeps_its_fields(lab, release, dccpctl):
    assert_fields_remain(
        ask_dccpctl(lab, "then", release.folder, release.folder),
        ask_dccpctl(lab, "now", BUILD if dccpctl == "new" else release.folder, BUILD))


def test_dccpctl_reads_the_releases_daemon(lab, release):
    assert_fields_remain(ask_dccpctl(lab, "then", release.folder, release.folder),
                         ask_dccpctl(lab, "now", BUILD, release.folder))


def test_the_relay_keeps_its_statistics(lab, daemons, release):
    def statistics(build, port):
        lab.b.udp_socket(port=port)
        flags = ("dccp-proxy", "--json", "--stats", 0.05)
        local = f"udp://127.0.0.1:{port}"
        relays = [lab.b.start(*flags, daemons[1].listen_url(port), local, build=build),
                  lab.a.start(*flags, local, daemons[1].url(port, repair=1), build=build)]
        lab.a.wait_for_port(port)
        lab.a.udp_socket().sendto(b"hello", ("127.0.0.1", port))
        return [json.loads(relay.wait_for_output(r'^(.*"open_flows": ?1\b.*)\n')[1])
                for relay in relays]
    assert_fields_remain(statistics(release.folder, 7000), statistics(BUILD, 7001))


def test_dccpperf_keeps_its_report_and_measures_against_the_release(lab, daemons, release):
    old = release.folder

    def report(client, server, port):
        lab.b.start("dccpperf", "--listen", daemons[1].listen_url(port), build=server)
        daemons[1].wait_for_listener(port)
        return json.loads(lab.a.run("dccpperf", "--json", "--time", 0.3, "--interval", 0.1,
                                    "--rate", "1M", daemons[1].url(port), build=client).output)
    reference = report(old, old, 7000)
    assert_fields_remain(reference, report(BUILD, old, 7001))
    assert_fields_remain(reference, report(old, BUILD, 7002))
