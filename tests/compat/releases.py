"""The releases that today's tree must work with, each built once from the git history.

    releases.py                  builds those that the cache lacks
    releases.py --print-cache    names the cache, which RELEASE_CACHE can move
"""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

# To hold the tree to a further release, add its version and its commit.
RELEASES = {
    "0.1.0": "48be10a28e53aefcc3ab6592204ac833f04c813b",
}

SOURCE = Path(__file__).resolve().parents[2]
USER_CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
CACHE = Path(os.environ.get("RELEASE_CACHE") or USER_CACHE / "dccpd/releases").resolve()

# Two of a release's own test programs stand for programs that its users have written.
SCENARIOS = "tests/e2e/library/scenarios"
LINUX_PROGRAM = "tests/interop/programs/probe"
LIBRARY = ".libs/libdccp.so.0"


class NoHistory(Exception):
    """scripts/tally.py knows the first words of its text."""


class Release(NamedTuple):
    version: str
    folder: Path  # its sources, built in place


def output(*argv: object, cwd: Path = SOURCE, input: bytes = b"") -> bytes:
    # libtool is a third faster under sh than under bash.
    done = subprocess.run([str(word) for word in argv], cwd=cwd, input=input, capture_output=True,
                          env={**os.environ, "CONFIG_SHELL": "/bin/sh", "GIT_TERMINAL_PROMPT": "0"},
                          timeout=3600)
    if done.returncode != 0:
        raise RuntimeError(f"{argv} failed in {cwd}:\n{done.stderr.decode(errors='replace')}")
    return done.stdout


def git(repository: Path, *arguments: str, input: bytes = b"") -> bytes:
    # Root may be testing a user's clone.
    return output("git", "-c", f"safe.directory={repository}", *arguments, cwd=repository,
                  input=input)


def archive(commit: str, clone: Path = SOURCE) -> bytes:
    """The commit's files as a tar archive. A shallow clone asks its origin, and stays shallow."""
    lack = f"no git history to build {commit[:7]} from"
    if not (clone / ".git").exists():
        raise NoHistory(f"{lack}: {clone} is not a clone")
    if b"missing" not in git(clone, "cat-file", "--batch-check", input=commit.encode()):
        return git(clone, "archive", commit)
    if git(clone, "rev-parse", "--is-shallow-repository").strip() == b"false":
        raise NoHistory(f"{lack}: this repository does not have that commit")
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        git(scratch, "init", "--bare")
        try:
            origin = git(clone, "remote", "get-url", "origin").decode().strip()
            git(scratch, "fetch", "--depth=1", origin, commit)
        except RuntimeError:
            raise NoHistory(f"{lack}: this clone is shallow, and its origin did not supply the "
                            "commit; run git fetch --unshallow") from None
        return git(scratch, "archive", commit)


def make(folder: Path, *arguments: str) -> None:
    output("make", "-s", f"-j{os.cpu_count() or 1}", *arguments, cwd=folder)


def build_library(source: Path, folder: Path) -> None:
    """Unoptimised, which is quickest. Only the library gets the types that abidiff reads."""
    output(f"{source}/configure", "--disable-dependency-tracking", "--disable-hardening",
           "CFLAGS=-pipe", cwd=folder)
    make(folder, "libdccp.la", "CFLAGS=-pipe -g")


def build(commit: str, folder: Path) -> None:
    files = archive(commit)
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    output("tar", "-x", "--no-same-owner", cwd=folder, input=files)
    output("autoreconf", "--install", cwd=folder)
    build_library(Path("."), folder)
    make(folder, "all", SCENARIOS, LINUX_PROGRAM)


def built(version: str) -> Release:
    """Tests that run side by side wait here for the one that builds."""
    commit = RELEASES[version]
    # A new compiler comes with new libraries, and a change to this file may change the build.
    recipe = hashlib.sha256(output("cc", "--version") + Path(__file__).read_bytes())
    folder = CACHE / f"{version}-{recipe.hexdigest()[:8]}"
    finished = folder / "finished"
    if not finished.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        lock = os.open(CACHE, os.O_RDONLY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not finished.exists():
                build(commit, folder)
                finished.touch()
        finally:
            os.close(lock)
    return Release(version, folder)


if __name__ == "__main__":
    if sys.argv[1:] == ["--print-cache"]:
        print(CACHE)
    elif sys.argv[1:]:
        print(__doc__, file=sys.stderr)
        sys.exit(2)
    else:
        for each in RELEASES:
            with suppress(NoHistory):  # the tests say so
                built(each)
