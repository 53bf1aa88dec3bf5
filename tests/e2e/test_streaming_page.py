"""The recipes of docs/streaming.md, run as they are printed."""

import re
import shlex

import pytest

from bench.video import FFMPEG, make_video
from lab import wait_for
from lab.process import SOURCE

RECIPES = dict(re.findall(r"^## ([^\n]*)\n(?:(?!^## ).)*?```sh\n(.*?)```",
                          (SOURCE / "docs/streaming.md").read_text(), re.MULTILINE | re.DOTALL))


def start(host, command):
    """Returns the process, and for a relay waits until it is ready."""
    words = shlex.split(command.removesuffix("&"))
    redirect = words.pop() if words[-1][0] in "<>" else None
    process = host.start(*words)
    if words[0] == "dccp-proxy" and redirect != "<film.ts":
        process.wait_for_log("listening on|pulling from")
    return process, redirect


@pytest.mark.parametrize("title", sorted(set(RECIPES) - {"GStreamer"}))  # test_gstreamer.py
def test_recipe(lab, title):
    film = make_video(lab, mbit=1, seconds=12).rename(lab.directory / "film.ts")
    received = lab.directory / "received.ts"
    hosts = dict(sender=lab.a, receiver=lab.b, middle=lab.router)
    in_the_lab = {"203.0.113.2": lab.a.address(), "203.0.113.9": lab.b.address(),
                  "203.0.113.5": lab.a.gateway()}
    started = {}
    for line in RECIPES[title].splitlines():
        for example, actual in in_the_lab.items():
            line = line.replace(example, actual)
        if line.startswith("#"):
            host = hosts[line[2:]]
        else:
            started.update([start(host, line)])
    redirected = {redirect: process for process, redirect in started.items() if redirect}
    if "<film.ts" in redirected:
        redirected["<film.ts"].write(film.read_bytes())

    def has_pictures():
        if ">received.ts" in redirected:
            received.write_bytes(redirected[">received.ts"].output)
        return received.exists() and received.stat().st_size > 200_000
    wait_for(has_pictures, "the stream")
    for process in started:
        process.kill()
    listing = lab.b.run(*FFMPEG, "-i", received, "-frames:v", 10, "-f", "framecrc", "-").text
    assert len(re.findall("^0,", listing, re.MULTILINE)) == 10


def test_the_page_has_its_recipes():
    assert set(RECIPES) >= {"MPEG-TS over UDP", "Pipes and files", "A relay in the middle"}
