"""CCID 248 and its figures, beside a release that has neither."""

import json

import pytest

from lab.process import BUILD


def perf(host, build, *arguments, start=False, **options):
    return (host.start if start else host.run)(
        "dccpperf", *arguments, build=build, env={"LD_LIBRARY_PATH": str(build / ".libs")},
        **options)


def serve(lab, release, ages):
    """`ages` are those of the client, its daemon, the server and its daemon. Returns the URL."""
    builds = [{"old": release.folder, "new": BUILD}[age] for age in ages.split()]
    lab.a.daemon(build=builds[1])
    far = lab.b.daemon(build=builds[3])
    perf(lab.b, builds[2], "--listen", far.listen_url(5001), start=True)
    far.wait_for_listener(5001)
    return builds[0], far.url(5001)


@pytest.mark.parametrize("ages, keys, chosen, has_figures", [
    ("new new old old", "ccid=live,2", 2, False),
    ("new new old new", "ccid=live,2", 2, False),
    ("new new new old", "live_ccid=prefer", 2, False),
    ("new old new new", "live_ccid=prefer", 2, True),
    ("old new new new", "ccid=248", 248, False),
    ("new new new new", "live_ccid=prefer", 248, True)])
def test_it_runs_only_where_both_ends_know_it(lab, release, ages, keys, chosen, has_figures):
    client, url = serve(lab, release, ages)
    done = perf(lab.a, client, "--json", "--reverse", "-b", "400k", "-s", 500, "-t", 0.2,
                f"{url}?{keys}")
    report = json.loads(done.output)
    assert (report["test"]["ccid"], report["total"]["received"]) == (chosen, 20)
    assert bool(report.get("sender")) == has_figures


def test_a_released_daemon_refuses_a_url_that_names_it(lab, release):
    client, url = serve(lab, release, "new old new new")
    assert "lacks a CCID" in perf(lab.a, client, f"{url}?ccid=live,2", expect=1).log
