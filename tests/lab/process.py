"""A program running in the lab, with its output in files and its exit judged."""

import os
import re
import shlex
import shutil
import signal
import subprocess
from pathlib import Path
from typing import Callable, Mapping, Optional, Sequence, TypeVar, Union

from .sandbox import Guardian, in_process_group
from .waiting import TIMEOUT, LabError, wait_for

SOURCE = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("DCCP_BUILD", SOURCE / "build" / "plain")).resolve()

SANITIZER_REPORT = re.compile(r"^.*(ERROR: \w+Sanitizer|: runtime error: ).*$", re.MULTILINE)
SERVICES = ("dccpd", "dccp-proxy")  # these must take SIGTERM as a request to end well

T = TypeVar("T")


def program(name: str, build: Path = BUILD) -> Path:
    """One of ours, by its path in the build directory."""
    path = build / name
    if not path.is_file():
        raise LabError(f"{path} is not built; run make, or set DCCP_BUILD to the build directory")
    return path


def unwrapped(name: str, build: Path = BUILD) -> Path:
    """The program itself, where libtool has put a script that takes longer than most runs."""
    behind_wrapper = build / ".libs" / name
    return behind_wrapper if behind_wrapper.exists() else program(name, build)


def public_copy(name: str, directory: Path) -> Path:
    """One of ours beside our libraries, since other users may be shut out of the build."""
    directory.mkdir(exist_ok=True)
    directory.chmod(0o755)
    for path in [unwrapped(name), *BUILD.glob(".libs/*.so*")]:
        if not (directory / path.name).exists():
            Path(shutil.copy(path, directory)).chmod(0o755)
    return directory / name


class Process:
    """Made by Host.start(). An exit status that no test has collected must be 0."""

    def __init__(self, argv: Sequence[str], files: Path, guardian: Guardian,
                 env: Mapping[str, str], user: Optional[int], groups: Sequence[int],
                 build: Path) -> None:
        self.name = files.name
        self.command = shlex.join(argv)
        self._service = Path(argv[0]).name in SERVICES
        self._output_path = Path(f"{files}.out")
        self._log_path = Path(f"{files}.log")
        self._collected = False
        executable = Path(argv[0])
        if argv[0].startswith("dccp"):  # ours, never an installed copy
            executable = (unwrapped(argv[0], build) if user is None
                          else public_copy(argv[0], guardian.directory / "bin"))
            if executable.parent != build:
                env = {"LD_LIBRARY_PATH": str(executable.parent), **env}
        with self._output_path.open("wb") as output, self._log_path.open("wb") as log:
            self._child = subprocess.Popen(
                [executable, *argv[1:]], stdin=subprocess.PIPE, stdout=output, stderr=log,
                bufsize=0, env=env, cwd=guardian.directory,
                **in_process_group(guardian.process_group),
                user=user, group=user, extra_groups=None if user is None else groups)
        assert self._child.stdin
        self._input = self._child.stdin
        os.set_blocking(self._input.fileno(), False)
        self.pid = self._child.pid

    @property
    def output(self) -> bytes:
        """Standard output so far."""
        return self._output_path.read_bytes()

    @property
    def text(self) -> str:
        return self.output.decode(errors="replace")

    @property
    def log(self) -> str:
        """Standard error so far."""
        return self._log_path.read_text(errors="replace")

    @property
    def status(self) -> Optional[int]:
        """None while it runs; the negated signal if one ended it."""
        return self._child.poll()

    @property
    def running(self) -> bool:
        return self.status is None

    def write(self, data: Union[bytes, str], timeout: float = TIMEOUT) -> None:
        rest = memoryview(data.encode() if isinstance(data, str) else data)
        while rest:
            written = wait_for(lambda: self._input.write(rest), f"{self.name} to read", timeout)
            rest = rest[written:]

    def close_input(self) -> None:
        self._input.close()

    def wait_until(self, condition: Callable[[], Optional[T]], what: str,
                   timeout: float = TIMEOUT) -> T:
        """Like wait_for(), but gives up as soon as this process has ended."""
        def probe() -> Optional[T]:
            status = self.status
            value = condition()
            if not value and status is not None:
                raise LabError(f"{self.name} ended with {status} before {what}:\n{self.log}")
            return value
        return wait_for(probe, what, timeout)

    def wait_for_output(self, pattern: str, timeout: float = TIMEOUT) -> "re.Match[str]":
        return self.wait_until(lambda: re.search(pattern, self.text, re.MULTILINE),
                               f"{pattern!r} in the output of {self.name}", timeout)

    def wait_for_log(self, pattern: str, timeout: float = TIMEOUT) -> "re.Match[str]":
        return self.wait_until(lambda: re.search(pattern, self.log, re.MULTILINE),
                               f"{pattern!r} in the log of {self.name}", timeout)

    def wait(self, expect: Optional[int] = 0, timeout: float = TIMEOUT) -> int:
        """Waits for the exit status, which must be `expect` unless that is None."""
        try:
            status = self._child.wait(timeout)
        except subprocess.TimeoutExpired:
            raise LabError(f"waited {timeout:g} s for {self.name} to end") from None
        self._collected = True
        self.close_input()
        if expect is not None and status != expect:
            raise LabError(f"`{self.command}` ended with {status}, not {expect}:\n{self.log}")
        return status

    def signal(self, number: int) -> None:
        self._child.send_signal(number)

    def stop(self, expect: Optional[int] = 0) -> int:
        # In this order: a SIGCONT during the exit would cancel LeakSanitizer's stop, and hang it.
        self.signal(signal.SIGCONT)
        self.signal(signal.SIGTERM)
        return self.wait(expect)

    def kill(self) -> None:
        self.signal(signal.SIGKILL)
        self.wait(None)

    def finish(self, was_running: bool) -> Optional[str]:
        """Ends the process, and says what was wrong with it, if anything."""
        judged = self._collected
        try:
            status = self.stop(None)
        except LabError:
            self.kill()
            return f"{self.name} ignored SIGTERM"
        report = SANITIZER_REPORT.search(self.log)
        if report:
            return f"{self.name}: {report.group(0)}"
        if status < 0:
            asked = status in (-signal.SIGTERM, -signal.SIGKILL, -signal.SIGINT, -signal.SIGPIPE)
            good = asked if judged else was_running and status == -signal.SIGTERM
        else:
            good = status == 0 or judged or (was_running and not self._service)
        return None if good else f"{self.name} ended with {status}"

    def report(self, lines: int = 80) -> str:
        """The command and the end of its log, for a failed test."""
        tail = [line[:400] for line in self.log.splitlines()[-lines:]]
        state = "running" if self.running else f"ended with {self.status}"
        return "\n".join([f"[{self.name}, {state}] {self.command[:400]}", *tail])
