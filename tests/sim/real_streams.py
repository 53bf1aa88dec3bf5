"""Plays a real stream through dccpsim, and has a real decoder judge what arrives."""

import functools
import json
import tempfile
from pathlib import Path

from bench import transport_stream
from bench.judge import Judge
from bench.streams import STREAMS

from .simulator import flags, invoke


class Film:
    """One of STREAMS, encoded."""

    def __init__(self, name, mbit, seconds, **changes):
        stream = STREAMS[name]._replace(**changes)
        self.file = stream.file(mbit, seconds)
        self.flags = flags(source="mpegts", play=self.file, **stream.simulator_keys(),
                           stop=seconds + 1, time=seconds + 6)
        self._judge = Judge(self.file, stream.fps)

    @functools.cached_property
    def _contents(self):
        return transport_stream.parse(self.file.read_bytes())

    def watch(self, *arguments):
        """dccpsim's report, in which the first flow's `viewer` holds the decoder's verdict.

        That also has the `faults` of the transport stream, and whether it `is_unchanged`.
        """
        with tempfile.NamedTemporaryFile(suffix=".ts") as output:
            report = json.loads(invoke(*self.flags, *arguments, "--json",
                                       f"--output={output.name}").stdout)
            arrived = output.read()
            report["flows"][0]["viewer"] = {
                **self._judge.verdict(Path(output.name))._asdict(),
                "faults": str(transport_stream.faults(self._contents, arrived)),
                "is_unchanged": arrived == self.file.read_bytes()}
        return report
