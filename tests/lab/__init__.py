"""A private network for tests, benchmarks and the demo. docs/testing.md is the tour."""

from .capture import Capture
from .daemon import Daemon
from .host import Host, endpoint
from .network import Lab
from .process import Process, program
from .waiting import PATIENCE, LabError, wait_for

__all__ = ["Capture", "Daemon", "Host", "Lab", "LabError", "PATIENCE", "Process", "endpoint",
           "program", "wait_for"]
