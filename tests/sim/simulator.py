"""Runs dccpsim, for its tests, the experiments and the figures."""

import csv
import json
import os
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from lab import program
from lab.process import SOURCE

SCENARIOS = SOURCE / "tools" / "sim" / "scenarios"
TIMEOUT = 600

Scenario = Path | str | None


def invoke(*arguments: object, expect: int = 0, name: str = "dccpsim",
           **settings: Any) -> subprocess.CompletedProcess[str]:
    done = subprocess.run([program(name), *map(str, arguments)], capture_output=True, text=True,
                          timeout=TIMEOUT, **settings)
    assert done.returncode == expect, (arguments, done.returncode, done.stderr)
    return done


def flags(**keys: object) -> list[str]:
    """A list of values repeats its flag."""
    return [f"--{key.replace('_', '-')}={value}" for key, values in keys.items()
            for value in (values if isinstance(values, list) else [values])]


def simulate(scenario: Scenario = None, **keys: object) -> Any:
    """The JSON report. `scenario` is a file's path, or its text."""
    if isinstance(scenario, str):
        return json.loads(invoke("/dev/stdin", "--json", *flags(**keys), input=scenario).stdout)
    return json.loads(invoke(*[scenario] * bool(scenario), "--json", *flags(**keys)).stdout)


def flow(scenario: Scenario = None, **keys: object) -> Any:
    return simulate(scenario, **keys)["flows"][0]


def traced(scenario: Scenario = None, **keys: object) -> tuple[Any, list[dict[str, object]]]:
    """The report, and the trace's rows with numbers as numbers."""
    def convert(key: str, value: str) -> Any:
        return value if key in ("flow", "direction") else float(value) if value else None

    with tempfile.NamedTemporaryFile("r") as file:
        report = simulate(scenario, trace=file.name, **keys)
        return report, [{key: convert(key, value) for key, value in row.items()}
                        for row in csv.DictReader(file)]


def over_seeds(last: int, scenario: Scenario = None, **keys: object) -> list[Any]:
    """The first flow of a run with each seed from 1 to `last`."""
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        runs = [pool.submit(flow, scenario, seed=seed + 1, **keys) for seed in range(last)]
        return [run.result() for run in runs]
