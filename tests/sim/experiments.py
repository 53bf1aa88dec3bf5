"""The experiments of docs/congestion-control.md: figures.py shows them, and tests judge them."""

from functools import cache
from math import inf, sqrt
from statistics import median

from .simulator import SCENARIOS, over_seeds, simulate, traced


def tcp_equation(size, rtt, p):
    """RFC 5348 3.1 in bit/s, with b = 1 and t_RTO = 4R."""
    return 8 * size / (rtt * (sqrt(2 * p / 3) + 12 * sqrt(3 * p / 8) * p * (1 + 32 * p * p)))


# ---- From the thesis on DCCP in ns-2, and from ns-2.35 on the same link ----

THESIS_LINK = dict(rate="1M", queue=25)

# Percent of packets lost: the mean loss event rate in percent.
THESIS_LOSS_EVENT_RATE = {1: 0.77, 5: 3.2, 10: 6.7}
NS2_LOSS_EVENT_RATE = {1: 0.94, 5: 5.7, 10: 11.3}

# One-way delay in ms: SACK TCP's kbit/s at each of TRANSFER_LOSSES.
TRANSFER_LOSSES = (0, 1, 2, 5, 10, 15)
NS2_SACK = {10: (970, 955, 891, 457, 168, 79),
            50: (949, 744, 503, 241, 115, 62),
            100: (916, 463, 286, 147, 77, 47)}
TRANSFER_SIZE = 1400


def loss_event_rate(loss):
    """Its section 6.2.3."""
    return traced(**THESIS_LINK, delay="10ms", ccid=3, loss=f"{loss}%", size=500, time=360,
                  warmup=10)


@cache
def transfer(delay, loss, min_timeout="1s"):
    """Its section 6.2.2.3, which gives CCID 2 TCP's least timeout: the median in kbit/s."""
    flows = over_seeds(10, **THESIS_LINK, delay=f"{delay}ms", ccid=2, loss=f"{loss}%",
                       size=TRANSFER_SIZE, count=2000, time=3600,
                       option=f"min_timeout={min_timeout}")
    assert all(flow["outcome"] == "finished" for flow in flows)
    return median(flow["goodput_bps"] for flow in flows) / 1000


# ---- TFRC ----

LOSS_PERIODS = (10, 20, 50, 100, 200, 1000)


def periodic_loss(period):
    """What CCID 3 sends and what the equation allows, in bit/s, on a link that is no limit."""
    flow = simulate(ccid=3, rate="100M", delay="50ms", queue=1000, loss_every=period, size=1000,
                    warmup=100, time=200)["flows"][0]
    return flow["sent"] * 8000 / flow["duration_s"], tcp_equation(1000, 0.1, 1 / period)


def sharing(discipline):
    queue = {"drop_tail": "50ms", "red": "150ms"}[discipline]
    return traced(SCENARIOS / "sharing.conf", discipline=discipline, queue=queue)


def of_ccid(report, ccid, field):
    return [flow[field] for flow in report["flows"] if flow["ccid"] == ccid]


def small_packets(ccid, size, loss, **more):
    return simulate(ccid=ccid, size=size, loss=f"{loss}%", rate="10M", delay="50ms", warmup=20,
                    time=120, **more)["flows"][0]


def red(ccid, ecn):
    return simulate(ccid=ccid, rate="10M", delay="20ms", queue=100, discipline="red",
                    option=f"ecn={ecn}", warmup=30, time=120)


# ---- The problems of RFC 6323 2.1 ----

EARLY_LOSS = """
    link = { rate = "10M"; delay = "20ms"; queue = 100; loss_every = 4; };
    changes = ({ at = "65ms"; link = { loss_every = 0; }; });
    flows = ({});"""

RTT_PROBLEMS = {
    "sparse": dict(rate="10M", delay="5ms", loss="5%", source="constant", bitrate="100k",
                   size=500, deadline="100ms", warmup=10),
    "holes": dict(rate="20M", delay="20ms", queue=100, loss="2%", loss_burst=8, warmup=10),
    "bunches": dict(rate="100M", delay="20ms", queue=200, loss="1%", bunch="25ms", warmup=10),
    "early loss": dict(scenario=EARLY_LOSS, time=5),
}


def rtt_problem(name, option, seeds=5):
    """Medians."""
    flows = over_seeds(seeds, ccid=3, option=f"rtt_estimate={option}", **RTT_PROBLEMS[name])
    return {field: median(flow[field] for flow in flows)
            for field in ("goodput_bps", "mean_loss_event_rate", "mean_rtt_ms", "dropped_expired",
                          "congestion_events")}


# ---- Recovery ----

def seconds_to_regain_half(rate, during, after, start, length, **keys):
    """From the end of a fault until a half second carries half of `rate`, at 100 ms RTT."""
    end = start + length
    _, rows = traced(f"""flows = ({{}});
        changes = ({{ at = "{start}s"; link = {{ {during} }}; }},
                   {{ at = "{end}s"; link = {{ {after} }}; }});""",
                     rate=rate, delay="50ms", interval="500ms", time=end + 25, **keys)
    return min((row["time_s"] - end for row in rows
                if row["time_s"] > end + 0.5 and row["goodput_bps"] >= rate / 2), default=inf)


FAULT_STARTS = (10, 13, 17, 22)  # at different points of the sawtooth
FAULT_QUEUES = (25, "100ms")
OUTAGES = (1, 3, 7)


def after_delay_spike(queue):
    """The worst of FAULT_STARTS, as in the next two."""
    return max(seconds_to_regain_half(20_000_000, 'delay = "600ms";', 'delay = "50ms";', start, 0.5,
                                      ccid=2, queue=queue) for start in FAULT_STARTS)


def after_outage(queue, length):
    return max(seconds_to_regain_half(20_000_000, 'loss = "100%";', 'loss = "0%";', start, length,
                                      ccid=2, queue=queue) for start in FAULT_STARTS)


def after_fade(option):
    return max(seconds_to_regain_half(10_000_000, 'rate = "200k";', 'rate = "10M";', start, 15,
                                      ccid=3, queue=100, option=f"rtt_estimate={option}")
               for start in FAULT_STARTS)


# ---- Media ----

VIDEO_RTTS = (20, 80, 200)
VIDEO_DEADLINE = 120


def voice(ccid, loss):
    return simulate(SCENARIOS / "voice.conf", ccid=ccid, loss=f"{loss}%", direction="forward",
                    warmup=6)["flows"][0]


VIDEO_PATHS = {
    "clean": dict(),
    "0.1% loss": dict(loss="0.1%"),
    "10 ms queue": dict(queue="10ms"),
    "beside a download": dict(beside="{ ccid = 2; }", queue="50ms", jitter="1ms"),
    "clean, first 10 s": dict(warmup=0, stop=10),
}


def video_settings(ccid, rtt, beside=None, **path):
    camera = (f'{{ ccid = {ccid}; source = "video"; bitrate = "4M"; '
              f'deadline = "{VIDEO_DEADLINE}ms"; }}')
    return dict(scenario=f"flows = ({camera}{', ' + beside if beside else ''});", rate="20M",
                delay=f"{rtt / 2}ms", queue="100ms", warmup=10, stop=130, time=135) | path


def video(ccid, rtt, path, seeds=5):
    return over_seeds(seeds, **video_settings(ccid, rtt, **VIDEO_PATHS[path]))


def share_dropped(flows):
    return (sum(flow["dropped_expired"] + flow["dropped_queue_full"] for flow in flows)
            / sum(flow["offered"] for flow in flows))


# ---- Speed ----

def gigabit(rtt, **more):
    """A queue of one bandwidth-delay product."""
    return simulate(rate="1G", delay=f"{rtt / 2}ms", queue=f"{rtt}ms", size=1400, **more)
