"""Short streams of real encoders and muxers cross simulated paths, and a real decoder judges them.

The rate is scaled down to save time. `scripts/survey --streams all` has the full figures.
"""

import pytest

from bench import video
from sim.real_streams import Film
from sim.survey import shipped_path

MBIT, SECONDS = 2, 6
NARROW_SHARE = 0.75  # of the stream's rate, as on the path narrow
# The goal at the full rate and length is 65%. Here the start and the audio weigh more.
LEAST_CLEAN = 60
SHEDDABLE = ("split", "gstreamer", "pyramid", "slices", "interlaced", "constant", "programs",
             "x265-open", "x265-layers", "mpeg2")


@pytest.fixture
def film(request, tmp_path, monkeypatch):
    monkeypatch.setattr(video, "CACHE", tmp_path)
    return Film(request.param, MBIT, SECONDS, size="192x128")


def seen(film, path, *flags):
    return film.watch(*shipped_path(path), *flags)["flows"][0]["viewer"]


def seen_on_narrow(film, *flags):
    rate = NARROW_SHARE * 8 * film.file.stat().st_size / SECONDS
    return seen(film, "narrow", f"--rate={rate:.0f}", *flags)


@pytest.mark.parametrize("film", SHEDDABLE, indirect=True)
def test_loss_is_repaired_and_a_narrow_link_shows_fewer_frames_but_no_broken_one(film):
    for path in "far", "ocean":
        assert seen(film, path)["is_unchanged"], path
    viewer = seen_on_narrow(film)
    assert viewer["faults"] == "valid"
    assert (viewer["damaged_frames"], viewer["audio_percent"]) == (0, 100)
    assert viewer["clean_percent"] >= LEAST_CLEAN and viewer["freeze_s"] <= 1.5


@pytest.mark.parametrize("film", ["refresh", "rtp"], indirect=True)
def test_a_stream_that_cannot_be_edited_fares_no_worse_than_without_shedding(film):
    assert seen(film, "far")["is_unchanged"]
    chosen, blind = seen_on_narrow(film), seen_on_narrow(film, "--media=off")
    assert blind["damaged_frames"] > 0 and blind["faults"] != "valid"
    assert chosen["clean_percent"] >= blind["clean_percent"]
