"""Remakes the plots of docs/congestion-control.md, and the table that follows each of its marks."""

import argparse
import re
import resource
from statistics import mean, median

from lab.process import SOURCE

from . import experiments as run, plots
from .simulator import traced

PAGE = SOURCE / "docs" / "congestion-control.md"


def save(plot, name):
    plot.savefig(PAGE.parent / "plots" / f"{name}.png", dpi=90)


def loss_event_rate():
    yield ("packets lost", "thesis", "**CCID 3**", "ns-2.35", "N", "q / (1 + Nq)",
           "events for each packet")
    traces = {}
    for loss, thesis in run.THESIS_LOSS_EVENT_RATE.items():
        report, traces[loss] = run.loss_event_rate(loss)
        flow = report["flows"][0]
        window = flow["sent"] / flow["duration_s"] * flow["mean_rtt_ms"] / 1000
        yield (f"{loss}%", f"{thesis}%", f"**{flow['mean_loss_event_rate']:.2%}**",
               f"{run.NS2_LOSS_EVENT_RATE[loss]}%", f"{window:.1f}",
               f"{loss / (100 + window * loss):.2%}",
               f"{flow['congestion_events'] / flow['sent']:.2%}")
    save(plots.loss_event_rates(traces), "loss-event-rate")


def transfer():
    yield ("delay", "", *(f"{loss}% lost" for loss in run.TRANSFER_LOSSES))
    rates = {}
    for delay, sack in run.NS2_SACK.items():
        rates[delay] = [run.transfer(delay, loss) for loss in run.TRANSFER_LOSSES]
        yield (f"{delay} ms", "CCID 2", *(f"{rate:.0f}" for rate in rates[delay]))
        yield ("", "SACK TCP", *sack)
        yield ("", "CCID 2, no least timeout",
               *(f"{run.transfer(delay, loss, 0):.0f}" for loss in run.TRANSFER_LOSSES))
    save(plots.transfers(rates), "transfer")


def equation():
    yield ("one packet lost in", *run.LOSS_PERIODS)
    for name, rates in zip(("CCID 3 sends, kbit/s", "the equation, kbit/s"),
                           zip(*map(run.periodic_loss, run.LOSS_PERIODS))):
        yield (name, *(f"{rate / 1000:.0f}" for rate in rates))


def sharing():
    yield "queue", "CCID", "goodput of each flow, Mbit/s", "variation"
    for discipline, name in ("drop_tail", "drop-tail, 50 ms"), ("red", "RED with ECN, 150 ms"):
        report, rows = run.sharing(discipline)
        if discipline == "drop_tail":
            save(plots.sharing(rows), "sharing")
        for ccid in 2, 3:
            rates = run.of_ccid(report, ccid, "goodput_bps")
            yield (name, ccid, ", ".join(f"{rate / 1e6:.2f}" for rate in rates),
                   f"{mean(run.of_ccid(report, ccid, 'goodput_variation')):.0%}")


def small_packets():
    losses = 0, 1, 5, 10, 20
    yield ("", *(f"{loss}% lost" for loss in losses))
    for ccid in 3, 4:
        flows = [run.small_packets(ccid, 100, loss) for loss in losses]
        yield (f"CCID {ccid}", *(f"{flow['sent'] / flow['duration_s']:.0f}" for flow in flows))


def red():
    yield "CCID", "ECN", "marked", "dropped", "goodput, Mbit/s", "mean wait in the queue, ms"
    for ccid in 2, 3:
        for ecn in "off", "on":
            report = run.red(ccid, ecn)
            link = report["links"][0]
            yield (ccid, ecn, link["marked"], link["dropped_early"] + link["dropped_overflow"],
                   f"{report['flows'][0]['goodput_bps'] / 1e6:.2f}",
                   f"{link['mean_queue_delay_ms']:.0f}")


def rtt_estimate():
    yield "problem", "goodput off, kbit/s", "on", "loss event rate off", "on"
    for name in run.RTT_PROBLEMS:
        both = [run.rtt_problem(name, option) for option in ("off", "on")]
        yield (name, *(f"{flow['goodput_bps'] / 1000:.0f}" for flow in both),
               *(f"{flow['mean_loss_event_rate']:.2%}" for flow in both))


def recovery():
    yield "CCID 2 after", "queue of 25 packets", "queue of 100 ms"
    yield ("a delay of 600 ms for half a second",
           *(f"{run.after_delay_spike(queue):.1f}" for queue in run.FAULT_QUEUES))
    for length in run.OUTAGES:
        yield (f"an outage of {length} s",
               *(f"{run.after_outage(queue, length):.1f}" for queue in run.FAULT_QUEUES))


def voice():
    yield "path", "CCID", "dropped at the sender", "median delay, ms", "99%"
    for loss in 0, 1:
        for ccid in 2, 3, 4:
            flow = run.voice(ccid, loss)
            yield (f"{loss}% loss" if loss else "clean", ccid, f"{run.share_dropped([flow]):.1%}",
                   *(f"{flow['delay_ms'][key]:.0f}" for key in ("p50", "p99")))


def video_figures(flows):
    def whole(kind):
        return sum(flow[kind]["whole"] for flow in flows) / sum(f[kind]["made"] for f in flows)

    return (f"{run.share_dropped(flows):.1%}", f"{whole('frames'):.1%}",
            f"{whole('key_frames'):.0%}", f"{median(f['delay_ms']['p99'] for f in flows):.0f}")


def video():
    yield ("path", "RTT, ms", "dropped at the sender", "whole frames", "whole key frames",
           "99% delay, ms")
    for path in run.VIDEO_PATHS:
        for rtt in run.VIDEO_RTTS:
            both = [video_figures(run.video(ccid, rtt, path)) for ccid in (2, 3)]
            yield (path if rtt == run.VIDEO_RTTS[0] else "", rtt, *map(" / ".join, zip(*both)))
    save(plots.video({rtt: {ccid: traced(**run.video_settings(ccid, rtt, loss="0.1%"))[1]
                            for ccid in (2, 3)} for rtt in run.VIDEO_RTTS}), "video")


def children_cpu():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def gigabit():
    yield "CCID", "RTT, ms", "link filled", "goodput, Mbit/s", "CPU for each datagram, µs"
    for ccid in 2, 3:
        for rtt in 1, 100:
            costs = []
            for _ in range(3):
                before = children_cpu()
                report = run.gigabit(rtt, ccid=ccid, time=30)
                costs.append((children_cpu() - before) / report["flows"][0]["sent"])
            yield (ccid, rtt, f"{report['links'][0]['utilization']:.1%}",
                   f"{report['flows'][0]['goodput_bps'] / 1e6:.0f}", f"{median(costs) * 1e6:.2f}")


TABLES = {table.__name__: table for table in (
    video, voice, loss_event_rate, transfer, equation, sharing, small_packets, red, rtt_estimate,
    recovery, gigabit)}


def markdown(heading, *rows):
    return "".join(f"| {' | '.join(map(str, row))} |\n"
                   for row in (heading, ["---"] * len(heading), *rows))


def main():
    parser = argparse.ArgumentParser(prog="scripts/figures", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="TABLE", help=f"of {', '.join(TABLES)}")
    names = parser.parse_args().names or TABLES
    for name in set(names) - set(TABLES):
        parser.error(f"no table {name!r}; there are {', '.join(TABLES)}")
    for name in names:
        table = markdown(*TABLES[name]())
        print(table, flush=True)
        text, count = re.subn(rf"(<!-- scripts/figures {name} -->\n\n)(\|.*\n)+",
                              lambda match: match[1] + table, PAGE.read_text("utf-8"))
        if count != 1:
            parser.exit(1, f"{PAGE} must have one table marked {name}\n")
        PAGE.write_text(text, "utf-8")


if __name__ == "__main__":
    main()
