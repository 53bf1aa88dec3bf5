"""What lets a lab vanish with its owner, even one that gets SIGKILL.

Network namespaces have no names: descriptors and member processes alone hold them. Every process
joins the process group of a guardian, which waits for the end of a pipe from the owner, removes
the lab's directory and kills the group.
"""

import ctypes
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Iterator

from .waiting import TIMEOUT, LabError

CLONE_NEWNET = 0x40000000
CURRENT_NAMESPACE = "/proc/thread-self/ns/net"
libc = ctypes.CDLL(None, use_errno=True)


def check(result: int, action: str) -> None:
    if result != 0:
        raise LabError(f"cannot {action} a network namespace: {os.strerror(ctypes.get_errno())}; "
                       "the lab needs root, and in a container CAP_SYS_ADMIN and CAP_NET_ADMIN")


@contextmanager
def returning_to_this_namespace() -> Iterator[None]:
    home = os.open(CURRENT_NAMESPACE, os.O_RDONLY)
    try:
        yield
    finally:
        check(libc.setns(home, CLONE_NEWNET), "switch")
        os.close(home)


class Namespace:
    def __init__(self) -> None:
        with returning_to_this_namespace():
            check(libc.unshare(CLONE_NEWNET), "create")
            self.fd = os.open(CURRENT_NAMESPACE, os.O_RDONLY)
        self.path = f"/proc/{os.getpid()}/fd/{self.fd}"  # for `ip ... netns PATH` and nsenter

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Sockets and processes that this thread makes meanwhile belong to the namespace."""
        with returning_to_this_namespace():
            check(libc.setns(self.fd, CLONE_NEWNET), "enter")
            yield

    def close(self) -> None:
        os.close(self.fd)


def in_process_group(group: int) -> dict[str, Any]:
    """Arguments for Popen. A preexec_fn rules out vfork, and a whole fork costs far more."""
    if sys.version_info >= (3, 11):
        return {"process_group": group}
    return {"preexec_fn": lambda: os.setpgid(0, group)}


class Guardian:
    SCRIPT = 'trap "" HUP INT TERM; read -r _; rm -rf -- "$1"; kill -s KILL 0'

    def __init__(self) -> None:
        # A short path, since it holds Unix sockets; open to the users that tests run programs as.
        self.directory = Path(tempfile.mkdtemp(prefix="dccp-lab-"))
        self.directory.chmod(0o1777)
        self._shell = subprocess.Popen(["sh", "-c", self.SCRIPT, "guardian", self.directory],
                                       stdin=subprocess.PIPE, stdout=subprocess.DEVNULL,
                                       **in_process_group(0))
        self.process_group = self._shell.pid

    def close(self) -> None:
        self._shell.communicate(timeout=TIMEOUT)
