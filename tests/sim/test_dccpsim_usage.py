"""dccpsim's flags and scenario files, right and wrong."""

import re

import pytest

from lab.process import SOURCE

from .simulator import flow, invoke, simulate, traced


def test_help_has_examples_and_version_a_number():
    for name in "dccpsim", "dccpsim-plot":
        assert "dccpsim --ccid 3" in invoke("--help", name=name).stdout
        assert re.fullmatch(name + r" \d+\.\d+\.\d+\n", invoke("--version", name=name).stdout)


def test_the_manual_names_every_key_field_and_column():
    keys = (SOURCE / "tools/sim/scenario_keys.c").read_text()
    report, rows = traced(protocol="relay", source="mpegts", bitrate="100k", time=1)
    first = report["flows"][0]
    names = {*re.findall(r'^\t(?:RUN|SHAPE|LINK|FLOW|WORD|GROUP|VALUE)\("?(\w+)', keys, re.M),
             *report, *first, *first["frames"], *first["delay_ms"], *report["links"][0], *rows[0],
             *first["viewer"], *first["relay"]}
    assert "loss_burst" in names
    assert names <= set(re.findall(r"\w+", (SOURCE / "man/dccpsim.1").read_text()))


@pytest.mark.parametrize("key, spellings", [
    ("rate", ["1500000", "1.5M", "1500k", "1500 kbit/s", "1.5Mbps", "0.0015Gbit", "1.5e6"]),
    ("delay", ["30ms", "0.03s", "30000us", "30 ms"]),
    ("loss", ["2%", "0.02", "2 %"]),
    ("time", ["6", "6s", "0.1min", "6000ms"]),
])
def test_spellings_agree(key, spellings):
    results = [flow(**{"time": 6, key: spelling}) for spelling in spellings]
    assert results == [results[0]] * len(results) and results[0] != flow(time=5)


def test_a_file_equals_its_flags_and_yields_to_them():
    scenario = """time = 5; seed = 3; link = { rate = 2000000; loss = 0.01; };
                  reverse = { delay = "1ms"; };
                  flows = ({ ccid = 3; size = 500; options = { ecn = false; }; });"""
    keys = dict(time=5, seed=3, rate="2M", loss="1%", reverse_delay="1ms", ccid=3, size=500,
                option="ecn=off")
    assert simulate(scenario) == simulate(**keys)
    changed = dict(seed=4, rate="3M", ccid=2)
    assert simulate(scenario, **changed) == simulate(**keys | changed)


@pytest.mark.parametrize("arguments, words", [
    ("--frob", "--frob"),
    ("a.conf b.conf", "one scenario file"),
    ("/nonexistent.conf", "cannot read /nonexistent.conf"),
    *((f"--rate={value}", "--rate: expected bit/s from 1k to 10G")
      for value in ("", "0", "-1M", "1MB", "11G", "1,5M", "nan", "inf", "0x1000", "1e999")),
    ("--delay=10", "with a unit"),
    ("--delay=2min", "from 0 to 1min"),
    ("--time=0", "from 1ms to 24h"),
    ("--loss=1", "such as 1%"),
    ("--loss=101%", "100%"),
    ("--red-weight=0", "above 0"),
    ("--queue=0", "expected packets"),
    ("--queue=2.5", "expected packets"),
    ("--size=11", "from 12 to 65535"),
    ("--seed=" + "9" * 30, "whole number"),
    ("--ccid=5", "no such CCID"),
    ("--name==1+1", "letters"),
    ("--source=movie", "bulk, constant, on_off, video or mpegts"),
    ("--source=video", "needs a bitrate"),
    ("--bitrate=1M", "needs a source"),
    ("--on=1s", "need the source on_off"),
    ("--key-ratio=3", "need the source video"),
    ("--start=5 --stop=5", "later than start"),
    ("--warmup=60", "shorter than time"),
    ("--red-min=70%", "less than red_max"),
    ("--protocol=udp", "needs a source with a bitrate"),
    ("--protocol=reno --source=video --bitrate=1M", "need the source bulk"),
    ("--protocol=cubic --direction=both", "send one way"),
    ("--protocol=relay", "needs a source with a bitrate"),
    ("--repair=1", "need the protocol relay"),
    ("--repair=2", "expected 0, 1, off, on"),
    ("--protocol=relay --source=mpegts --bitrate=1M --deadline=1s", "has latency instead"),
    ("--source=mpegts --bitrate=1M --size=187", "at least 188"),
    ("--b-frames=0", "need the source mpegts"),
    ("--policer-burst=10", "a size from 1.5kB"),
    ("--cellular=/nonexistent", "cannot read /nonexistent"),
    ("-o ecn", "KEY=VALUE"),
    ("-o lingr=1", "did you mean 'linger'"),
    ("-o queue_policy=drop_oldest", "bulk source needs"),
])
def test_bad_flags_are_named(arguments, words):
    done = invoke(*arguments.split(), expect=2)
    assert words in done.stderr and done.stdout == ""


@pytest.mark.parametrize("text, words", [
    ("", "bad.conf: flows: expected one at least"),
    ("\nlink = { rate = 1M; };", "bad.conf:2: "),
    ("\nlink = { dealy = 0; };", "bad.conf:2: link.dealy: unknown key; did you mean 'link.delay'"),
    ("link = {\n\ndelay = 10; };", "bad.conf:3: link.delay: expected a time"),
    ('flows = ({},\n{ source = "video"; });', "bad.conf:2: flows: this source needs a bitrate"),
    ("flows = ({ options = {\ndscp = 64; }; });", "bad.conf:2: flows.options.dscp: expected"),
    ('flows = ({ name = "a"; }, { name = "a"; });', "a: an earlier flow has this name"),
    ("flows = (" + ",".join(["{}"] * 257) + ");", "at most 256"),
    ("\nchanges = ({ link = { loss = 0; }; });", "bad.conf:2: changes: a change needs a time"),
    ("flows = ({}); changes = ({ at = 2; }, { at = 1; });", "in order of time"),
], ids=lambda value: value[:30])
def test_bad_files_are_named(tmp_path, text, words):
    (tmp_path / "bad.conf").write_text(text)
    assert words in invoke("--check", tmp_path / "bad.conf", expect=2).stderr


def test_the_most_flows_all_run():
    flows = simulate("flows = (" + ",".join(["{}"] * 256) + ");", rate="50M", queue=1000,
                     time=2)["flows"]
    assert len(flows) == 256 and all(flow["delivered"] > 0 for flow in flows)


def test_a_datagram_must_fit_the_mtu():
    assert "raise mtu" in invoke("--size=1500", expect=1).stderr
    assert flow(size=8000, mtu=9000, count=10)["delivered_bytes"] == 80000


def test_outputs_fail_loudly_and_spare_the_scenario(tmp_path):
    scenario = tmp_path / "mine.conf"
    scenario.write_text("flows = ({});")
    assert "it is the scenario" in invoke(scenario, "--trace", scenario, expect=1).stderr
    assert scenario.read_text() == "flows = ({});"
    assert "No space left" in invoke("--pcap=/dev/full", expect=1).stderr
    assert "No such file" in invoke("--trace", tmp_path / "no" / "file", expect=1).stderr


def test_the_plotter_names_bad_input(tmp_path):
    def complaint(*arguments, expect):
        return invoke(*arguments, name="dccpsim-plot", expect=expect, cwd=tmp_path).stderr

    simulate(time=1, trace=tmp_path / "run.csv")
    (tmp_path / "other.csv").write_text("a,b\n1,2\n")
    (tmp_path / "bad.csv").write_text((tmp_path / "run.csv").read_text().replace("0.200000", "x"))
    assert "dccpsim --trace" in complaint("other.csv", "a.png", expect=1)
    assert "bad.csv:3:" in complaint("bad.csv", "a.png", expect=1)
    assert "No such file" in complaint("none.csv", "a.png", expect=1)
    assert "no rows" in complaint("run.csv", "a.png", "--from=5", expect=1)
    assert "no panel 'x'" in complaint("run.csv", "a.png", "--panels=x", expect=2)
    assert ".png" in complaint("run.csv", "run.csv", expect=2)
