"""The search for the offered rate at which a relay delivers most."""

import math
from typing import Callable, NamedTuple

KEEPS_UP = 0.97  # the share of the offer that a relay below its limit delivers
RESOLUTION = 1.1
SLOWEST_MBIT, FASTEST_MBIT = 10, 40000


class Trial(NamedTuple):
    offered_mbit: float
    goodput_mbit: float
    loss_percent: float


def search(attempt: Callable[[float], Trial], first_mbit: float, step: float) -> list[Trial]:
    """Brackets the rate at which the relay stops keeping up, and then narrows the bracket.

    A relay that collapses under overload has its peak just below that rate. One that batches may
    deliver more still above it, so the offer also rises for as long as that pays.
    """
    trials: list[Trial] = []
    low, high, offer = 0.0, math.inf, first_mbit
    while SLOWEST_MBIT <= offer <= FASTEST_MBIT:
        best = max((trial.goodput_mbit for trial in trials), default=0)
        trials.append(attempt(offer))
        goodput = trials[-1].goodput_mbit
        is_highest = len(trials) > 1 and high == math.inf
        if goodput >= KEEPS_UP * offer or (is_highest and goodput >= best * (1 + step) / 2):
            low = offer
        else:
            high = offer
        if high <= low * RESOLUTION:
            break
        if high == math.inf:
            offer *= step
        elif not low:
            offer = min(offer / step, max(goodput, offer / 2))
        else:
            offer = math.sqrt(low * high)
    return trials
