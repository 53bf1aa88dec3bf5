"""The search for the offered rate at which a relay delivers most."""

import math
from typing import Callable, NamedTuple

KEEPS_UP = 0.97  # the share of the offer that a relay below its limit delivers
WORTH_RISING = 0.8  # the same, for a relay that may yet deliver more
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

    def goodput_at(offer: float) -> float:
        trials.append(attempt(offer))
        return trials[-1].goodput_mbit

    low, offer, goodput = 0.0, first_mbit, goodput_at(first_mbit)
    keeps_up = goodput >= KEEPS_UP * offer
    while (keeps_up or goodput >= WORTH_RISING * offer) and offer * step <= FASTEST_MBIT:
        higher = goodput_at(offer * step)
        pays = higher >= goodput * (1 + step) / 2
        if not (keeps_up or pays):
            break
        low, offer, goodput, keeps_up = offer, offer * step, higher, pays
        if not pays:
            break
    high = offer
    while high > max(low * RESOLUTION, SLOWEST_MBIT):
        offer = math.sqrt(low * high) if low else min(high / step, max(goodput, high / 2))
        goodput = goodput_at(offer)
        if goodput >= KEEPS_UP * offer:
            low = offer
        else:
            high = offer
    return trials
