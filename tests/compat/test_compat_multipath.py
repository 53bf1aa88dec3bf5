"""Multipath, beside a release that lacks it."""

import json

from .test_compat_ccids import perf, serve


def test_a_released_peer_gets_a_plain_connection(lab, release):
    client, url = serve(lab, release, "new new old old")
    done = perf(lab.a, client, "--json", "-b", "400k", "-s", 500, "-t", 0.2,
                f"{url}?multipath=bond")
    report = json.loads(done.output)
    assert (report["paths"], report["total"]["received"]) == ([], 20)
