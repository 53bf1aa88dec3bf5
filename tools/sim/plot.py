#!/usr/bin/python3
"""Plot a trace of dccpsim: a panel for each quantity, and a line for each flow."""

import argparse
import csv
import math
import sys
from typing import Dict, List, NamedTuple, NoReturn

EXAMPLES = """examples:
  dccpsim --ccid 3 --loss 1% --trace run.csv && dccpsim-plot run.csv run.png
  dccpsim-plot run.csv run.svg --panels goodput,link_queue --from 10 --to 20"""


class Panel(NamedTuple):
    column: str
    label: str
    scale: float = 1


PANELS = {
    "offered": Panel("offered_bps", "offered, Mbit/s", 1e-6),
    "sent": Panel("sent_bps", "sent, Mbit/s", 1e-6),
    "goodput": Panel("goodput_bps", "goodput, Mbit/s", 1e-6),
    "allowed": Panel("allowed_rate_bps", "allowed, Mbit/s", 1e-6),
    "target": Panel("target_bps", "target, Mbit/s", 1e-6),
    "cwnd": Panel("cwnd", "cwnd, packets"),
    "rtt": Panel("rtt_ms", "RTT, ms"),
    "loss_event_rate": Panel("loss_event_rate", "loss event rate, %", 100),
    "send_queue": Panel("send_queue", "send queue, datagrams"),
    "link_queue": Panel("link_queue", "link queue, packets"),
    "delay": Panel("delay_ms", "longest delay, ms"),
}
USUAL_PANELS = ["goodput", "cwnd", "rtt", "loss_event_rate", "link_queue"]
LONGEST_LEGEND = 16

Columns = Dict[str, List[float]]


def fail(message: str) -> NoReturn:
    sys.exit(f"dccpsim-plot: {message}")


def read_trace(path: str, columns: List[str], start: float, end: float) -> Dict[str, Columns]:
    """The columns of each flow and direction. An empty cell leaves a gap in its line."""
    flows: Dict[str, Columns] = {}
    with open(path, newline="", encoding="utf-8-sig", errors="replace") as file:
        reader = csv.DictReader(file)
        for column in ["flow", "direction", *columns]:
            if column not in (reader.fieldnames or []):
                fail(f"{path} has no column {column}; make it with dccpsim --trace")
        for row in reader:
            try:
                values = {column: float(row[column] or "nan") for column in columns}
            except ValueError as error:
                fail(f"{path}:{reader.line_num}: {error}")
            if start <= values["time_s"] <= end:
                name = row["flow"] + (", reverse" if row["direction"] == "reverse" else "")
                for column, value in values.items():
                    flows.setdefault(name, {}).setdefault(column, []).append(value)
    return flows


def draw(flows: Dict[str, Columns], panels: List[Panel], path: str) -> None:
    try:
        from matplotlib import figure, rcParams  # type: ignore[import]
    except ImportError:
        fail("it needs matplotlib; install python3-matplotlib")
    rcParams["text.parse_math"] = False  # a name is only text
    page = figure.Figure(figsize=(10, 0.8 + 1.8 * len(panels)), layout="constrained")
    column_of_axes = page.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, panel in zip(column_of_axes, panels):
        for index, columns in enumerate(flows.values()):
            values = [value * panel.scale for value in columns[panel.column]]
            # A CCID without this quantity has only zeroes.
            axes.plot(columns["time_s"], values, f"C{index % 10}", linewidth=0.8,
                      visible=any(values))
        axes.set_ylabel(panel.label)
        axes.set_ylim(bottom=0)
        axes.grid(alpha=0.3)
    column_of_axes[-1].set_xlabel("time, s")
    if len(flows) <= LONGEST_LEGEND:
        keys = [column_of_axes[0].plot([], [], f"C{index % 10}")[0] for index in range(len(flows))]
        column_of_axes[0].legend(keys, list(flows), ncols=4, frameon=False, loc="lower left",
                                 bbox_to_anchor=(0, 1))
    page.savefig(path)


def panel_names(text: str) -> List[str]:
    for name in text.split(","):
        if name not in PANELS:
            raise argparse.ArgumentTypeError(f"no panel {name!r}; there are {', '.join(PANELS)}")
    return text.split(",")


def main() -> None:
    parser = argparse.ArgumentParser(prog="dccpsim-plot", description=__doc__, epilog=EXAMPLES,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("trace", help="a file that dccpsim --trace wrote")
    parser.add_argument("image", help="the file to write: .png, .svg or .pdf")
    parser.add_argument("--panels", type=panel_names, metavar="NAME,...",
                        help=f"some of: {', '.join(PANELS)}")
    parser.add_argument("--from", dest="start", type=float, default=0, metavar="SECONDS")
    parser.add_argument("--to", dest="end", type=float, default=math.inf, metavar="SECONDS")
    parser.add_argument("--version", action="version", version="%(prog)s @PACKAGE_VERSION@")
    arguments = parser.parse_args()
    if not arguments.image.lower().endswith((".png", ".svg", ".pdf")):
        parser.error("the image's name must end in .png, .svg or .pdf")

    panels = [PANELS[name] for name in arguments.panels or USUAL_PANELS]
    try:
        flows = read_trace(arguments.trace, ["time_s", *(panel.column for panel in panels)],
                           arguments.start, arguments.end)
        if not flows:
            fail(f"{arguments.trace} has no rows to plot")
        if not arguments.panels:
            panels = [panel for panel in panels if panel is panels[0]
                      or any(any(columns[panel.column]) for columns in flows.values())]
        draw(flows, panels, arguments.image)
    except (OSError, csv.Error) as error:
        fail(str(error))


if __name__ == "__main__":
    main()
