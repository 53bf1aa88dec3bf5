"""dccpsink and dccpsrc, with each other and with dccp-proxy."""

import random
import re
import shlex
import subprocess
from pathlib import Path

import pytest

from lab.process import BUILD, program
from relay_chain import PORT
from test_streaming_page import RECIPES

pytestmark = pytest.mark.any_link("direct", "tun")

FILE = random.Random(3).randbytes(10_000_000)
FRAMES = 25
ENCODE = (f"videotestsrc num-buffers={FRAMES} ! video/x-raw,width=320,height=240,framerate=25/1 ! "
          "x264enc tune=zerolatency speed-preset=ultrafast bitrate=1000 ! mpegtsmux")
CAMERA = ("videotestsrc is-live=true pattern=snow ! "
          "video/x-raw,format=I420,width=128,height=96,framerate=25/1")
X264 = "x264enc name=e tune=zerolatency speed-preset=ultrafast bitrate=1500 key-int-max=100000"


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """Only the plug-ins that the tests use, so that GStreamer's first scan is quick."""
    folder = tmp_path_factory.mktemp("gstreamer")
    system = subprocess.check_output(["pkg-config", "--variable=pluginsdir", "gstreamer-1.0"],
                                     text=True).strip()
    plugin = program(".libs/libgstdccp.so")
    for path in [plugin, *(Path(system, f"libgst{name}.so") for name in
                           ("coreelements", "videotestsrc", "x264", "vpx", "theora", "rtp",
                            "mpegtsmux", "mpegtsdemux"))]:
        (folder / path.name).symlink_to(path)
    made = {"GST_PLUGIN_SYSTEM_PATH": str(folder), "GST_REGISTRY": str(folder / "registry"),
            "GST_REGISTRY_FORK": "no"}
    if b"__asan_init" in plugin.read_bytes():  # GStreamer's tools were not built with it
        libraries = [subprocess.check_output(["gcc", f"-print-file-name=lib{name}.so"], text=True)
                     for name in ("asan", "ubsan")]
        made |= {"LD_PRELOAD": " ".join(map(str.strip, libraries)),
                 "ASAN_OPTIONS": "detect_leaks=0"}
    return made


@pytest.fixture
def launch(environment):
    return lambda host, pipeline: host.start("gst-launch-1.0", *shlex.split(pipeline),
                                             env=environment)


def test_with_the_check_library(lab, environment):
    own = {name: value for name, value in environment.items()
           if name not in ("LD_PRELOAD", "ASAN_OPTIONS")}
    done = lab.a.run(BUILD / "tests/e2e/gstreamer-check", env=own, timeout=200, expect=None)
    assert done.status == 0 and "100%: Checks: 6" in done.text, done.text


@pytest.mark.each_link("direct", "tun")
def test_video_crosses_a_lossy_path_to_its_end(lab, daemons, launch):
    far, keys = daemons[1], {"passphrase": "correct-horse"}
    receiver = launch(lab.b, f"-v dccpsrc uri={far.url(PORT, **keys)} ! tee name=both ! queue ! "
                             "tsdemux ! fakesink silent=false "
                             "both. ! queue ! filesink location=got")
    receiver.wait_for_output("PLAYING")
    lab.lose_every(10, toward=lab.b)
    launch(lab.a, f"{ENCODE} ! tee name=both ! queue ! filesink location=sent both. ! queue ! "
                  f"dccpsink uri={far.url(PORT, latency=5000, **keys)}").wait()
    receiver.wait()
    assert (lab.directory / "got").read_bytes() == (lab.directory / "sent").read_bytes()
    assert len(re.findall("last-message = chain", receiver.text)) == FRAMES


def test_a_sink_sends_a_file_to_the_relay(lab, daemons, launch):
    (lab.directory / "file").write_bytes(FILE)
    receiver = lab.b.start("dccp-proxy", daemons[1].listen_url(PORT), "-")
    launch(lab.a, f"filesrc location=file ! dccpsink uri={daemons[1].url(PORT)}").wait()
    receiver.wait()
    assert receiver.output == FILE


def test_a_slow_source_pulls_a_file_from_the_relay(lab, daemons, launch):
    sender = lab.a.start("dccp-proxy", "-", daemons[0].listen_url(PORT, mode="listen"))
    receiver = launch(lab.b, f"dccpsrc uri={daemons[0].url(PORT, mode='connect')} ! "
                             "identity sleep-time=200 ! filesink location=got")
    sender.write(FILE)
    sender.close_input()
    sender.wait()
    receiver.wait()
    assert (lab.directory / "got").read_bytes() == FILE


@pytest.mark.each_link("direct")
def test_the_recipe_as_it_is_printed(lab, daemons, launch):
    recipe = RECIPES["GStreamer"].replace("\\\n", "").replace("203.0.113.9", lab.b.address())
    started = list(map(launch, (lab.b, lab.a), re.findall("^gst-launch-1.0 (.*)", recipe, re.M)))
    received = lab.directory / "received.ts"
    started[1].wait_until(lambda: received.exists() and received.stat().st_size, "the stream")
    for process in started:
        process.kill()


def start_viewer(lab, daemons):
    """Behind a link of 0.6 Mbit/s."""
    lab.bottleneck(lab.b, 0.6)
    lab.b.start("dccp-proxy", daemons[1].listen_url(PORT), "udp://127.0.0.1:6000"
                ).wait_for_log("listening on")
    return daemons[1].url(PORT)


@pytest.mark.parametrize("encoder, unit", [
    (f"{X264} ! mpegtsmux", 1000),
    ("vp8enc name=e deadline=1 cpu-used=16 end-usage=cbr target-bitrate=1500000 ! rtpvp8pay", 1)],
    ids=["x264", "vp8"])
def test_an_encoder_follows_a_slow_link_down_and_up(lab, daemons, launch, encoder, unit):
    sender = launch(lab.a, f"-v {CAMERA} ! {encoder} ! dccpsink encoder=e "
                           f"min-bitrate={200_000 // unit} uri={start_viewer(lab, daemons)}")

    def rates():
        return [int(number) * unit for number in re.findall(r":e: \S*bitrate = (\d+)", sender.text)]

    sender.wait_until(lambda: any(rate < 550_000 for rate in rates()), "the rate to fall")
    assert min(map(int, re.findall(r"target-bps = (\d+)", sender.wait_for_output(
        r"target-bps = \d{5,6}\n").string))) < 650_000
    lowest = min(rates())
    lab.router.run("tc", "qdisc", "delete", "dev", "to-b", "root")
    sender.wait_until(lambda: rates()[-1] > 1.5 * lowest, "the rate to rise", timeout=90)
    assert 200_000 <= min(rates()) and max(rates()) <= 1_500_000
    sender.kill()


def test_shedding_brings_a_key_frame(lab, daemons, launch):
    sender = launch(lab.a, f"-v {CAMERA} ! {X264} ! identity silent=false ! "
                           f"mpegtsmux ! dccpsink uri={start_viewer(lab, daemons)}")
    sender.wait_for_output(r"(?s)delta-unit.*GstForceKeyUnit.*? chain (?![^\n]*delta-unit)[^\n]*\n")
    sender.kill()


def test_errors_come_on_the_bus(lab, daemons, launch):
    far = daemons[1]
    lab.b.start("dccp-proxy", far.listen_url(PORT, passphrase="another-phrase"),
                "udp://127.0.0.1:6000").wait_for_log("listening on")
    for host, pipeline, words in [
            (lab.a, "fakesrc ! dccpsink", "uri is not set"),
            *((lab.a, f"{CAMERA} ! {encoder} name=e ! dccpsink encoder={name} uri={far.url(9)}",
               f"cannot steer the encoder '{name}': .*{words}")
              for encoder, name, words in [("identity", "x", "no element of that name"),
                                           ("identity", "e", "no property bitrate"),
                                           ("theoraenc", "e", "automatic")]),
            (lab.a, f"dccpsrc uri={far.url(PORT, latncy=5)} ! fakesink", "did you mean 'latency'"),
            (lab.b, f"dccpsrc uri={far.listen_url(PORT, passphrase='correct-horse')} ! fakesink",
             "cannot listen on"),
            (lab.a, f"dccpsrc uri={far.url(PORT, psk_file='none')} ! fakesink", "psk_file"),
            (lab.a, f"{ENCODE} ! dccpsink uri={far.url(PORT, passphrase='correct-horse')}",
             "different passphrases")]:
        done = launch(host, pipeline)
        assert done.wait(None) in (1, 255) and "horse" not in done.log
        assert re.search(f"ERROR: .*GstDccp.*{words}", done.log), done.log
