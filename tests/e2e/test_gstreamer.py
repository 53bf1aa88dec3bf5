"""dccpsink and dccpsrc, with each other and with dccp-proxy."""

import random
import re
import shlex
import subprocess
from pathlib import Path

import pytest

from lab.process import BUILD, program
from relay_chain import PORT

pytestmark = pytest.mark.any_link("direct", "tun")

FILE = random.Random(3).randbytes(10_000_000)
FRAMES = 25
ENCODE = (f"videotestsrc num-buffers={FRAMES} ! video/x-raw,width=320,height=240,framerate=25/1 ! "
          "x264enc tune=zerolatency speed-preset=ultrafast bitrate=1000 ! mpegtsmux")


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """Only the plug-ins that the tests use, so that GStreamer's first scan is quick."""
    folder = tmp_path_factory.mktemp("gstreamer")
    system = subprocess.check_output(["pkg-config", "--variable=pluginsdir", "gstreamer-1.0"],
                                     text=True).strip()
    plugin = program(".libs/libgstdccp.so")
    for path in [plugin, *(Path(system, f"libgst{name}.so") for name in
                           ("coreelements", "videotestsrc", "x264", "mpegtsmux", "mpegtsdemux"))]:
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
    assert done.status == 0 and "100%: Checks: 4" in done.text, done.text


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


def test_errors_come_on_the_bus(lab, daemons, launch):
    far = daemons[1]
    lab.b.start("dccp-proxy", far.listen_url(PORT, passphrase="another-phrase"),
                "udp://127.0.0.1:6000").wait_for_log("listening on")
    for host, pipeline, words in [
            (lab.a, "fakesrc ! dccpsink", "uri is not set"),
            (lab.a, f"dccpsrc uri={far.url(PORT, latncy=5)} ! fakesink", "did you mean 'latency'"),
            (lab.b, f"dccpsrc uri={far.listen_url(PORT, passphrase='correct-horse')} ! fakesink",
             "cannot listen on"),
            (lab.a, f"dccpsrc uri={far.url(PORT, psk_file='none')} ! fakesink", "psk_file"),
            (lab.a, f"{ENCODE} ! dccpsink uri={far.url(PORT, passphrase='correct-horse')}",
             "different passphrases")]:
        done = launch(host, pipeline)
        assert done.wait(None) in (1, 255) and "horse" not in done.log
        assert re.search(f"ERROR: .*GstDccp.*{words}", done.log), done.log
