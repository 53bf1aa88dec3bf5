"""Bounded waits on conditions."""

import time
from typing import Callable, Optional, TypeVar

# Seconds. Only a failing test waits this long, so it can be generous to a loaded machine.
TIMEOUT = 30.0

T = TypeVar("T")


class LabError(AssertionError):
    """Something in the lab did not happen, or a program misbehaved."""


def wait_for(condition: Callable[[], Optional[T]], what: str, timeout: float = TIMEOUT) -> T:
    """Polls until the condition gives a true value, and returns that."""
    deadline = time.monotonic() + timeout
    pause = 0.002
    while True:
        expired = time.monotonic() > deadline
        value = condition()
        if value:
            return value
        if expired:
            raise LabError(f"waited {timeout:g} s for {what}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.1)
