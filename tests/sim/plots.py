"""The plots of docs/congestion-control.md."""

from matplotlib import figure, rcParams

from . import experiments as run

COLOURS = {2: "C0", 3: "C1"}

rcParams.update({"font.size": 9, "axes.grid": True, "grid.alpha": 0.3, "lines.linewidth": 1,
                 "axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False})


def page(rows, columns, height):
    made = figure.Figure(figsize=(9, height), layout="constrained")
    return made, made.subplots(rows, columns, sharex=True, sharey=True)


def column(rows, name, scale=1):
    return [float("nan") if row[name] is None else row[name] * scale for row in rows]


def loss_event_rates(traces):
    made, panels = page(1, 3, 2.5)
    for axes, (loss, rows) in zip(panels, traces.items()):
        rows = [row for row in rows if row["time_s"] <= 60]
        axes.plot(column(rows, "time_s"), column(rows, "loss_event_rate", 100), COLOURS[3])
        axes.axhline(loss, color="grey", linestyle="--")
        axes.set(title=f"{loss}% of packets lost", xlabel="time, s")
    panels[0].set(ylabel="loss event rate, %", ylim=(0, None))
    return made


def transfers(rates):
    made, panels = page(1, 3, 2.7)
    for axes, (delay, ours) in zip(panels, rates.items()):
        axes.plot(run.TRANSFER_LOSSES, ours, "o-", color=COLOURS[2], label="CCID 2")
        axes.plot(run.TRANSFER_LOSSES, run.NS2_SACK[delay], "s--", color="grey",
                  label="SACK TCP in ns-2.35")
        axes.set(title=f"{delay} ms each way", xlabel="packets lost, %", xticks=range(0, 16, 5))
    panels[0].set(ylabel="goodput, kbit/s", ylim=(0, None))
    panels[-1].legend()
    return made


def sharing(rows):
    made, panels = page(1, 2, 2.7)
    for axes, ccid in zip(panels, COLOURS):
        own = [row for row in rows if row["flow"] == f"ccid{ccid}-a" and 60 <= row["time_s"] <= 100]
        axes.plot(column(own, "time_s"), column(own, "goodput_bps", 1e-6), COLOURS[ccid])
        axes.set(title=f"one of the CCID {ccid} flows", xlabel="time, s")
    panels[0].set(ylabel="goodput, Mbit/s", ylim=(0, None))
    return made


def video(traces):
    made, panels = page(1, 3, 2.7)
    for axes, (rtt, by_ccid) in zip(panels, traces.items()):
        for ccid, rows in by_ccid.items():
            rows = [row for row in rows if 40 <= row["time_s"] <= 60]
            axes.plot(column(rows, "time_s"), column(rows, "delay_ms"), COLOURS[ccid],
                      label=f"CCID {ccid}")
        axes.axhline(rtt / 2 + run.VIDEO_DEADLINE, color="grey", linestyle="--", label="deadline")
        axes.set(title=f"{rtt} ms RTT, 0.1% loss", xlabel="time, s")
    panels[0].set(ylabel="longest delay in 100 ms, ms", ylim=(0, None))
    panels[0].legend(loc="upper left")
    return made
