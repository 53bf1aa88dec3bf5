"""Clean frames over time: a panel for each path, with a strip for each relay's median run."""

import importlib
import re
from pathlib import Path
from typing import Any

from .results import MARK, undisturbed

CLEAN, NOT_CLEAN = "#9ecae1", "#a50f15"


def draw_path(panel: Any, name: str, row: dict[str, list[dict[str, Any]]]) -> None:
    for place, runs in enumerate(row.values()):
        ranked = sorted(undisturbed(runs), key=lambda run: float(run["clean_percent"]))
        run = ranked[(len(ranked) - 1) // 2]
        for colour, pattern in (CLEAN, "1+"), (NOT_CLEAN, "0+"):
            panel.broken_barh([(span.start() / run["frame_rate"], len(span[0]) / run["frame_rate"])
                               for span in re.finditer(pattern, run["timeline"])],
                              (place - 0.4, 0.8), facecolors=colour)
        panel.text(1.01, place, f"{run['clean_percent']:.0f}%" + MARK * bool(run["disturbance"]),
                   transform=panel.get_yaxis_transform(), va="center")
    panel.set_title(name, loc="left", fontweight="bold")
    panel.set_yticks(range(len(row)), list(row))
    panel.margins(x=0)
    panel.invert_yaxis()


def draw(runs: dict[str, dict[str, list[dict[str, Any]]]], file: Path) -> None:
    strips = sum(len(row) + 2 for row in runs.values())
    # Debian's matplotlib has no type annotations, so mypy would refuse an import statement.
    figure = importlib.import_module("matplotlib.figure").Figure(
        figsize=(9, 0.8 + 0.19 * strips), layout="constrained")
    panels = figure.subplots(len(runs), sharex=True, squeeze=False)[:, 0]
    for panel, (name, row) in zip(panels, runs.items()):
        draw_path(panel, name, row)
    panels[-1].set_xlabel("seconds of video")
    figure.suptitle("Clean frames (light) and missing or damaged frames (dark), in the median run")
    figure.savefig(file, format="png", dpi=90)
