"""A private network for tests, benchmarks and the demo. docs/testing.md is the tour."""

from .capture import Capture
from .daemon import Daemon
from .host import Host, endpoint
from .network import Lab
from .process import Process, program
from .waiting import TIMEOUT, LabError, wait_for

__all__ = ["Capture", "Daemon", "Host", "Lab", "LabError", "TIMEOUT", "Process", "endpoint",
           "program", "wait_for"]
