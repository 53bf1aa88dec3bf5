"""The simulated transport stream, what a viewer sees of it, and the relays that carry it."""

import json
import struct
import subprocess
import sys

import pytest
from pytest import approx

from lab.process import SOURCE

from . import survey
from .simulator import SCENARIOS, flow, over_seeds, simulate, traced

STREAM = dict(source="mpegts", bitrate="2M", rate="100M", queue=1000, stop=4, time=10)
RELAYED = STREAM | dict(protocol="relay", latency="500ms")
PERFECT = dict(clean_percent=100, damaged_frames=0, freeze_s=0, audio_percent=100)


def payloads(capture):
    data, at = capture.read_bytes(), 24
    while at < len(data):
        length, = struct.unpack_from("=I", data, at + 8)
        dccp = data[at + 16 + 20:at + 16 + length]
        yield dccp[4 * dccp[4]:]
        at += 16 + length


# ---- The stream ----

def test_ffmpeg_reads_the_streams_tables_times_and_frame_types(tmp_path):
    flow(**STREAM, pcap=tmp_path / "near")
    (tmp_path / "stream.ts").write_bytes(b"".join(payloads(tmp_path / "near")))
    probed = json.loads(subprocess.run(
        ["ffprobe", "-v", "quiet", "-of", "json", "-show_streams", "-show_packets",
         "-show_programs", tmp_path / "stream.ts"], capture_output=True, check=True).stdout)
    assert [each["codec_name"] for each in probed["programs"][0]["streams"]] == ["h264", "aac"]
    pictures = [each for each in probed["packets"] if each["codec_type"] == "video"]
    places = [(each["pts"] - pictures[0]["pts"]) // 3000 for each in pictures]
    assert places[:7] + places[55:62] == [0, 3, 1, 2, 6, 4, 5, 57, 55, 56, 59, 58, 60, 63]
    assert sorted(places) == list(range(120))
    assert [n for n, each in enumerate(pictures) if "K" in each["flags"]] == [0, 60]
    assert all(each["pts"] >= each["dts"] for each in pictures)
    assert 8 * sum(int(each["size"]) for each in pictures[60:]) / 2 == approx(2e6, rel=0.03)


@pytest.mark.parametrize("timing, bursts", [("ffmpeg", 2 * 4 / 0.171), ("even", 120 + 4 / 0.171)])
def test_frames_come_in_bursts_or_one_by_one(timing, bursts):
    _, rows = traced(**STREAM, protocol="udp", timing=timing, interval="200us")
    assert sum(row["offered_bps"] > 0 for row in rows) == approx(bursts, abs=2)


@pytest.mark.parametrize("b_frames", [0, 1, 2, 3, 7, 16])
def test_a_stream_that_arrives_whole_is_clean(b_frames):
    result = flow(**STREAM, protocol="udp", b_frames=b_frames, warmup=1.5)
    assert result["viewer"] == PERFECT and result["frames"]["whole"] == result["frames"]["made"] > 0


# ---- The viewer ----

@pytest.mark.parametrize("number, part, unclean, damaged", [
    (60, "end", 60, 60),  # a key frame spoils its group
    (0, "start", 60, 0),  # and without the first, the decoder shows nothing
    (31, "end", 29, 29),  # a P frame spoils the rest of its group
    (31, "start", 29, 28),
    (32, "end", 2, 2),  # the first B frame is the second's reference
    (33, "end", 1, 1),
    (33, "start", 1, 0)])
def test_a_loss_spoils_the_frames_that_depend_on_it(number, part, unclean, damaged):
    """The link takes 1 ms for a datagram, and loses for a while at the frame's start or later."""
    begin, end = (0, 0.0012) if part == "start" else (0.0015, 0.003)
    result = flow(f"""changes = ({{ at = {number / 30 + begin}; link = {{ loss = "100%"; }}; }},
                                 {{ at = {number / 30 + end}; link = {{ loss = 0; }}; }});
                      flows = ({{}});""",
                  **STREAM | dict(rate="11M"), protocol="udp", timing="even")
    assert result["viewer"] == approx(dict(clean_percent=100 - unclean / 1.2, audio_percent=100,
                                           damaged_frames=damaged, freeze_s=unclean / 30))


def test_audio_is_lost_with_its_packet_or_with_its_units_start():
    """Of a unit's 16 packets, 7 are in its first datagram."""
    result = flow(**STREAM | dict(bitrate="100k", stop=600, time=601), protocol="udp", loss="20%")
    assert result["viewer"]["audio_percent"] == approx(80 * (7 + 0.8 * 9) / 16, abs=2)


# ---- The relay ----

@pytest.mark.parametrize("settings", [
    dict(), dict(ccid=3, latency="2s"), dict(direction="reverse"), dict(size=9400), dict(size=188)])
def test_a_relay_carries_every_datagram(settings):
    result = flow(**RELAYED | settings)
    assert (result["viewer"], result["outcome"]) == (PERFECT, "finished")
    assert result["delivered"] == result["offered"] and result["ccid"] == settings.get("ccid", 248)


def test_a_relay_carries_a_stream_each_way():
    flows = simulate(**RELAYED, direction="both")["flows"]
    assert [each["viewer"] for each in flows] == [PERFECT] * 2


def test_repair_restores_what_the_link_loses():
    repaired, plain = (over_seeds(3, **RELAYED, loss="1%", repair=repair) for repair in (1, 0))
    assert all(each["viewer"] == PERFECT and each["relay"]["repairs"] > 0 for each in repaired)
    for each in plain:
        assert each["viewer"]["clean_percent"] < 90 and each["relay"]["repairs"] == 0
        assert each["relay"]["receiver_dropped"]["missing"] == each["offered"] - each["delivered"]


def test_latency_bounds_the_wait_at_the_sender():
    """The warm-up leaves out the start, whose datagrams may wait longer."""
    result = flow(**RELAYED | dict(source="constant", rate="1M", queue=1, latency="300ms",
                                   warmup=3))
    assert result["dropped_expired"] > 0 and 300 < result["delay_ms"]["max"] < 300 + 20 + 40


def test_a_relay_has_its_own_timeouts_and_calls_again():
    """It gives up a silent peer after 10 s, where other programs wait for two minutes."""
    scenario = """changes = ({ at = 2; link = { loss = "100%"; }; reverse = { loss = "100%"; }; },
                             { at = 17; link = { loss = 0; }; reverse = { loss = 0; }; });
                  flows = ({});"""
    keys = RELAYED | dict(stop=30, time=35)
    result = flow(scenario, **keys)
    assert (result["relay"]["connections"], result["outcome"]) == (2, "finished")
    assert result["viewer"]["freeze_s"] == approx(18 - 2, abs=0.2)  # to the next key frame
    assert result["relay"]["sender_dropped"]["no_connection"] > 0
    assert result["sent"] > result["delivered"]
    assert flow(scenario, **keys, option="peer_timeout=60s")["relay"]["connections"] == 1


# ---- Surveys ----

def test_every_shipped_path_runs():
    assert {path.stem for path in (SCENARIOS / "paths").iterdir()} == set(survey.PATHS)
    found = survey.survey({name: survey.shipped_path(name) for name in survey.PATHS}, [1])
    for name, medians in found.items():
        video = medians["reports"][0]["flows"][0]
        assert (video["outcome"], video["frames"]["made"]) == ("finished", 600), name


def test_a_survey_of_random_paths_names_the_worst_and_how_to_repeat_it(tmp_path):
    done = subprocess.run([sys.executable, "-m", "sim.survey", "--random=4", "--seeds=1", "--json",
                           tmp_path / "runs", "--", "--stop=3", "--repair=1"], cwd=SOURCE / "tests",
                          capture_output=True, text=True, check=True)
    found = json.loads((tmp_path / "runs").read_text())
    worst = min(found.values(), key=lambda medians: medians["clean_percent"])
    assert sum(medians["command"] in done.stdout for medians in found.values()) == 1
    assert worst["command"] in done.stdout
    again = survey.invoke(*worst["command"].split()[1:], "--json").stdout
    assert json.loads(again) == worst["reports"][0]


def test_a_lost_request_does_not_cost_video_its_first_group():
    run = flow("""link = { loss = "100%"; }; changes = ({ at = 0.5; link = { loss = "0%"; }; });
                  flows = ({ name = "video"; });""",
               **RELAYED)
    assert run["link"]["lost"] > 0 and run["viewer"] == PERFECT


def test_on_a_slow_path_that_also_loses_packets_late_frames_are_still_repaired():
    runs = over_seeds(3, SCENARIOS / "paths" / "narrow.conf", delay="50ms", reverse_delay="50ms",
                      loss="2%", rate="3.5M")
    shown = [run["relay"]["frames_sent"] - run["relay"]["frames_withheld"] for run in runs]
    assert sum(shown) >= 0.95 * sum(run["relay"]["frames_sent"] for run in runs)


def test_a_group_is_not_cut_just_as_the_path_recovers():
    dip = (SCENARIOS / "paths" / "dip.conf").read_text()
    sooner = dip.replace("at = 6;", "at = 5.88;").replace("at = 14;", "at = 13.88;")
    assert sooner != dip and flow(sooner)["viewer"]["clean_percent"] >= 84
